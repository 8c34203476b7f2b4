#include "workload.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#define THREAD_STACK 65536

/* One at a time, each would wait for its turn on a busy processor. */
#define ARRIVING_AT_ONCE 32

static struct crowd {
    sem_t door;
    int fd;
    _Atomic long arrivals;
    _Atomic long first_refused;
    _Atomic int lock_error;
    _Atomic int write_error;
} * crowd;

static void take_next_lock(void)
{
    long place = crowd->arrivals++;
    if (set_lock(crowd->fd, F_SETLKW, F_WRLCK, CROWD_START + 2 * place, 1) != 0) {
        crowd->lock_error = errno;
        crowd->write_error = pwrite(crowd->fd, "!", 1, 0) < 0 ? errno : 0;
        long first = crowd->first_refused;
        while (place < first && !atomic_compare_exchange_weak(&crowd->first_refused, &first, place))
            continue;
    }
    sem_post(&crowd->door);
}

static _Noreturn void hold(void)
{
    for (;;)
        pause();
}

static void *join(void *unused)
{
    (void)unused;
    take_next_lock();
    hold();
}

static void add_process(void)
{
    pid_t pid = fork();
    if (pid < 0)
        err(2, "fork");
    if (pid == 0)
        join(NULL);
}

static void add_thread(void)
{
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, THREAD_STACK);
    /* Guard pages would double the number of mappings, which the kernel limits. */
    pthread_attr_setguardsize(&small, 0);
    pthread_t thread;
    if ((errno = pthread_create(&thread, &small, join, NULL)) != 0)
        err(2, "pthread_create");
}

static void gather(void (*add)(void), long wanted)
{
    crowd = mmap(NULL, sizeof *crowd, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (crowd == MAP_FAILED)
        err(2, "mmap");
    sem_init(&crowd->door, 1, ARRIVING_AT_ONCE);
    crowd->first_refused = wanted;
    crowd->fd = open_data();
    /* Output to a file needs a place in the registry too, so that is taken while there is one. */
    set_lock(crowd->fd, F_GETLK, F_WRLCK, 0, 1);

    for (long started = 0; started < crowd->first_refused; started++) {
        sem_wait(&crowd->door);
        add();
    }
    for (int i = 0; i < ARRIVING_AT_ONCE; i++)
        sem_wait(&crowd->door);
    dprintf(STDOUT_FILENO, "%ld %d %d\n", crowd->first_refused, crowd->lock_error,
            crowd->write_error);
    hold();
}

void crowd_of_locks(long wanted)
{
    gather(take_next_lock, wanted);
}

void crowd_of_processes(long wanted)
{
    gather(add_process, wanted);
}

void crowd_of_threads(long wanted)
{
    gather(add_thread, wanted);
}
