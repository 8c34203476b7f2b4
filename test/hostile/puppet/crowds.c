/* Commands that run another many times, or in many threads or processes. */
#include "commands.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define MOST_WORKERS 8

struct worker {
    struct errand errand;
    pthread_t thread;
    _Atomic bool has_begun;
    _Atomic int error;
};

static struct worker workers[MOST_WORKERS];
static int worker_count;
static _Atomic bool must_rest;

static int error_of(struct errand *errand)
{
    return errand_run(errand) < 0 ? errno : 0;
}

/* A count of 0 is for ever. */
static int64_t repeat_through(int (*attempt)(struct errand *errand), const struct call *call)
{
    struct errand errand;
    errand_from(&errand, call, 2);
    int64_t count = number(call->word[1]);
    for (int64_t done = 0; count == 0 || done < count; done++) {
        errno = attempt(&errand);
        if (errno)
            return -1;
    }
    return 0;
}

int64_t run_repeat(struct call *call)
{
    return repeat_through(error_of, call);
}

static pthread_t start_on_least_stack(void *(*function)(void *), void *argument)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, (size_t)PTHREAD_STACK_MIN);
    pthread_t thread;
    int error = pthread_create(&thread, &attributes, function, argument);
    if (error)
        give_up("pthread_create", strerror(error));
    pthread_attr_destroy(&attributes);
    return thread;
}

struct visit {
    struct errand *errand;
    int error;
};

static void *work_once(void *argument)
{
    struct visit *visit = argument;
    visit->error = error_of(visit->errand);
    return NULL;
}

static int error_in_thread(struct errand *errand)
{
    struct visit visit = {errand, 0};
    pthread_join(start_on_least_stack(work_once, &visit), NULL);
    return visit.error;
}

int64_t run_in_threads(struct call *call)
{
    return repeat_through(error_in_thread, call);
}

static int error_in_child(struct errand *errand)
{
    pid_t child = fork();
    if (child == 0)
        _exit(error_of(errand));
    int status = 0;
    if (child < 0 || waitpid(child, &status, 0) < 0)
        return errno;
    return WIFEXITED(status) ? WEXITSTATUS(status) : EOWNERDEAD;
}

int64_t run_in_children(struct call *call)
{
    return repeat_through(error_in_child, call);
}

static void *work_until_rest(void *argument)
{
    struct worker *worker = argument;
    do {
        worker->error = error_of(&worker->errand);
        worker->has_begun = true;
    } while (!worker->error && !must_rest);
    return NULL;
}

/* A new thread repeats the command. Returns once it has done so once. */
int64_t run_busy(struct call *call)
{
    if (worker_count == MOST_WORKERS)
        give_up("too many busy threads", call->word[1]);
    struct worker *worker = &workers[worker_count++];
    errand_from(&worker->errand, call, 1);
    worker->has_begun = false;
    worker->thread = start_on_least_stack(work_until_rest, worker);
    while (!worker->has_begun)
        usleep(100);
    return 0;
}

/* Ends the busy threads. Fails if any of their commands did. */
int64_t run_rest(struct call *call)
{
    (void)call;
    int error = 0;
    must_rest = true;
    for (; worker_count > 0; worker_count--) {
        pthread_join(workers[worker_count - 1].thread, NULL);
        error = error ? error : workers[worker_count - 1].error;
    }
    must_rest = false;
    errno = error;
    return error ? -1 : 0;
}
