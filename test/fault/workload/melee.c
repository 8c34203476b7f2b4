/*
 * Threads of several processes make random calls at once, through private, duplicated and shared
 * descriptors. Whenever they rest, each byte must be refused exactly if the kernel has it locked.
 */
#include "workload.h"

#include "support/trial.h"

#include "support/unwrapped.h"

#include <err.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define PROCESSES 3
#define THREADS 3
#define CALLS_IN_A_ROUND 4
#define WIDTH 16

static pthread_barrier_t *barrier;
static int descriptors[3];

/* A close at the same moment as a record lock may or may not end it, so the two are kept apart. */
static pthread_rwlock_t closing = PTHREAD_RWLOCK_INITIALIZER;

static void make_a_call(struct dice *dice)
{
    static const int types[] = {F_RDLCK, F_WRLCK, F_UNLCK};
    static const int operations[] = {LOCK_SH, LOCK_EX, LOCK_UN, LOCK_UN, LOCK_UN, LOCK_UN};
    int fd = descriptors[roll(dice, 3)], type = types[roll(dice, 3)];
    int start = roll(dice, WIDTH), length = 1 + roll(dice, WIDTH - start);
    char bytes[WIDTH] = {0};
    long result;

    int choice = roll(dice, 16);
    (choice == 0 ? pthread_rwlock_wrlock : pthread_rwlock_rdlock)(&closing);
    if (choice == 0)
        result = close(dup(fd));
    else if (choice == 1)
        result = truncate("data", start);
    else if (choice == 2)
        result = pread(fd, bytes, (size_t)length, start);
    else if (choice == 3)
        result = pwrite(fd, bytes, (size_t)length, start);
    else if (choice < 6)
        result = flock(fd, operations[roll(dice, 6)] | LOCK_NB);
    else
        result = set_lock(fd, choice < 9 ? F_SETLK : F_OFD_SETLK, type, start, length);
    if (result < 0 && errno != EAGAIN)
        err(1, "call %d", choice);
    pthread_rwlock_unlock(&closing);
}

static void *fight(void *dice)
{
    for (;;) {
        pthread_barrier_wait(barrier);
        for (int i = 0; i < CALLS_IN_A_ROUND; i++)
            make_a_call(dice);
        pthread_barrier_wait(barrier);
    }
    return NULL;
}

static void start_process(int number, int shared_fd)
{
    descriptors[0] = open_data();
    descriptors[1] = dup(descriptors[0]);
    descriptors[2] = shared_fd;
    struct dice dice[THREADS];
    for (int i = 0; i < THREADS; i++) {
        pthread_t thread;
        dice[i] = trial_dice(number * THREADS + i);
        if ((errno = pthread_create(&thread, NULL, fight, &dice[i])) != 0)
            err(2, "pthread_create");
    }
    for (;;)
        pause();
}

static bool kernel_stops(int fd, int byte, bool writes)
{
    __typeof__(fcntl) *real_fcntl = unwrapped("fcntl");
    __typeof__(flock) *real_flock = unwrapped("flock");

    struct flock lock = {.l_type = writes ? F_WRLCK : F_RDLCK, .l_start = byte, .l_len = 1};
    real_fcntl(fd, F_GETLK, &lock);
    bool has_flock = real_flock(fd, (writes ? LOCK_EX : LOCK_SH) | LOCK_NB) != 0;
    real_flock(fd, LOCK_UN);
    return has_flock || lock.l_type != F_UNLCK;
}

static void compare_with_kernel(int fd)
{
    for (int byte = 0; byte < WIDTH; byte++) {
        for (int writes = 0; writes < 2; writes++) {
            bool is_locked = kernel_stops(fd, byte, writes);
            char value = 0;
            if (((writes ? pwrite(fd, &value, 1, byte) : pread(fd, &value, 1, byte)) < 0) !=
                is_locked)
                errx(1, "a %s of byte %d was %s", writes ? "write" : "read", byte,
                     is_locked ? "let through" : "refused");
        }
    }
}

void melee(long rounds)
{
    barrier =
        mmap(NULL, sizeof *barrier, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (barrier == MAP_FAILED)
        err(2, "mmap");
    pthread_barrierattr_t between_processes;
    pthread_barrierattr_init(&between_processes);
    pthread_barrierattr_setpshared(&between_processes, PTHREAD_PROCESS_SHARED);
    pthread_barrier_init(barrier, &between_processes, PROCESSES * THREADS + 1);

    int shared_fd = open_data();
    pid_t fighters[PROCESSES];
    for (int i = 0; i < PROCESSES; i++) {
        if ((fighters[i] = fork()) < 0)
            err(2, "fork");
        if (fighters[i] == 0)
            start_process(i, shared_fd);
    }
    close(shared_fd);

    for (int fd = open_data(); rounds > 0; rounds--) {
        pthread_barrier_wait(barrier);
        pthread_barrier_wait(barrier);
        compare_with_kernel(fd);
    }
    for (int i = 0; i < PROCESSES; i++)
        kill(fighters[i], SIGKILL);
    while (wait(NULL) > 0)
        continue;
    puts("done");
}
