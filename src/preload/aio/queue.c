#include "preload/aio/queue.h"

#include "preload/aio/status.h"
#include "rules/lock.h"
#include "sys/calls.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

struct job {
    struct job *next;
    struct aiocb *block;
    enum operation operation;
    int64_t offset;
    struct sigevent event; /* a copy: the block may be freed before notice is given */
    struct list_notice *list;
};

/* The file is part of the key because a number can be closed and reused during a long wait. */
struct queue {
    struct queue *next;
    int fd;
    struct file_id file;
    struct job *first; /* has begun */
    struct job *last;
};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct queue *queues;

/* A child has none of the workers, and POSIX gives it none of the requests. */
static void reset_in_child(void)
{
    pthread_mutex_init(&mutex, NULL);
    queues = NULL;
}

static void watch_for_forks(void)
{
    pthread_atfork(NULL, NULL, reset_in_child);
}

/* Signals are blocked so that a new worker inherits the mask, and no handler meets the mutex. */
static void enter(sigset_t *old_mask)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, old_mask);
    pthread_once(&once, watch_for_forks);
    pthread_mutex_lock(&mutex);
}

static void leave(const sigset_t *old_mask)
{
    pthread_mutex_unlock(&mutex);
    pthread_sigmask(SIG_SETMASK, old_mask, NULL);
}

static struct file_id file_behind(int fd)
{
    struct stat status;
    return sys_fstat(fd, &status) == 0 ? file_of(&status) : (struct file_id){0, 0};
}

/* The link to the queue, or the null link at the end. */
static struct queue **link_to(int fd, struct file_id file)
{
    struct queue **link = &queues;
    while (*link && !((*link)->fd == fd && file_equal((*link)->file, file)))
        link = &(*link)->next;
    return link;
}

/* These names are the library's own wrappers. */
static ssize_t call_for(const struct job *job, int fd)
{
    if (job->operation == OPERATION_SYNC)
        return fsync(fd);
    if (job->operation == OPERATION_SYNC_DATA)
        return fdatasync(fd);

    bool reads = job->operation == OPERATION_READ;
    void *bytes = (void *)job->block->aio_buf;
    size_t length = job->block->aio_nbytes;
    ssize_t count =
        reads ? pread(fd, bytes, length, job->offset) : pwrite(fd, bytes, length, job->offset);
    if (count >= 0 || errno != ESPIPE)
        return count;
    return reads ? read(fd, bytes, length) : write(fd, bytes, length);
}

static ssize_t perform(const struct job *job, const struct queue *queue)
{
    for (;;) {
        if (!file_equal(file_behind(queue->fd), queue->file))
            return -ECANCELED;
        ssize_t count = call_for(job, queue->fd);
        if (count >= 0 || errno != EINTR)
            return count >= 0 ? count : -errno;
    }
}

static void retire(struct job *job)
{
    notice_give(&job->event);
    list_notice_release(job->list);
    free(job);
}

static void *work(void *own_queue)
{
    struct queue *queue = own_queue;
    for (struct job *job = queue->first, *next; job; job = next) {
        ssize_t result = perform(job, queue);

        pthread_mutex_lock(&mutex);
        status_set(job->block, result);
        next = queue->first = job->next;
        if (!next)
            *link_to(queue->fd, queue->file) = queue->next;
        pthread_mutex_unlock(&mutex);
        retire(job);
    }
    free(queue);
    return NULL;
}

static bool append(struct job *job, int fd, struct file_id file)
{
    struct queue **link = link_to(fd, file);
    struct queue *queue = *link;
    if (queue) {
        queue->last->next = job;
        queue->last = job;
        return true;
    }

    pthread_t worker;
    queue = malloc(sizeof *queue);
    if (!queue)
        return false;
    *queue = (struct queue){NULL, fd, file, job, job};
    if (pthread_create(&worker, NULL, work, queue) != 0) {
        free(queue);
        return false;
    }
    pthread_detach(worker);
    *link = queue;
    return true;
}

int queue_submit(struct aiocb *block, enum operation operation, int64_t offset,
                 struct list_notice *list)
{
    struct job *job = malloc(sizeof *job);
    if (!job)
        return -EAGAIN;
    *job = (struct job){NULL, block, operation, offset, block->aio_sigevent, list};
    struct file_id file = file_behind(block->aio_fildes);

    sigset_t mask;
    enter(&mask);
    bool queued = append(job, block->aio_fildes, file);
    if (queued) {
        /* The worker cannot finish the job before it gets the mutex. */
        status_set(block, -EINPROGRESS);
        list_notice_hold(list);
    } else {
        free(job);
    }
    leave(&mask);
    return queued ? 0 : -EAGAIN;
}

/* Returns the jobs that it took out, as a chain. */
static struct job *withdraw(struct queue *queue, const struct aiocb *block)
{
    struct job *withdrawn = NULL;
    struct job **end = &withdrawn;
    struct job *kept = queue->first;
    for (struct job *job; (job = kept->next);) {
        if (block && job->block != block) {
            kept = job;
            continue;
        }
        kept->next = job->next;
        job->next = NULL;
        *end = job;
        end = &job->next;
        status_set(job->block, -ECANCELED);
    }
    queue->last = kept;
    return withdrawn;
}

int queue_cancel(int fd, const struct aiocb *block)
{
    struct file_id file = file_behind(fd);
    sigset_t mask;
    enter(&mask);
    struct queue *queue = *link_to(fd, file);
    bool begun = queue && (!block || queue->first->block == block);
    struct job *withdrawn = queue ? withdraw(queue, block) : NULL;
    leave(&mask);

    int answer = begun ? AIO_NOTCANCELED : withdrawn ? AIO_CANCELED : AIO_ALLDONE;
    for (struct job *next; withdrawn; withdrawn = next) {
        next = withdrawn->next;
        retire(withdrawn);
    }
    return answer;
}
