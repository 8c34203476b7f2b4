/*
 * A semaphore number is a descriptor of a name file, and to have the semaphore is to have the
 * file's turn. The holder also writes that down. So whoever gets the turn, and finds it written
 * down already, knows that the last holder ended without sigsem.
 */
#include "xenix/entry.h"
#include "xenix/name_file.h"

#include <fcntl.h>
#include <mandlock/xenix.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stddef.h>
#include <time.h>
#include <unistd.h>

/* Tells the descriptors of creatsem and opensem from those of open, even after fork and exec. */
#define OPENED_OFFSET 2100000002

#define FREE 0
#define ABANDONED (-1)

struct state {
    int32_t holder; /* a process ID, FREE or ABANDONED */
    uint32_t grants;
};

struct semaphore_file {
    struct name_header header;
    struct state state;
};

_Static_assert(offsetof(struct semaphore_file, state) == 12 && sizeof(struct state) == 8,
               "the stored format is the same for every ABI");

static _Atomic int highest_number = -1;

static int read_state(int fd, struct state *state)
{
    ssize_t length = pread(fd, state, sizeof *state, offsetof(struct semaphore_file, state));
    if (length == sizeof *state)
        return 0;
    *state = (struct state){ABANDONED, 0};
    return length < 0 ? -errno : -ENOTNAM;
}

static int write_state(int fd, int32_t holder, uint32_t grants)
{
    struct state state = {holder, grants};
    return pwrite(fd, &state, sizeof state, offsetof(struct semaphore_file, state)) < 0 ? -errno
                                                                                        : 0;
}

static bool is_held_by_caller(int fd, const struct state *state)
{
    return state->holder == getpid() && name_turn_holder(fd) == HELD_BY_CALLER;
}

static bool was_opened_here(int fd)
{
    return lseek(fd, 0, SEEK_CUR) == OPENED_OFFSET;
}

static int hand_out(int fd)
{
    if (fd < 0)
        return fd;
    if (lseek(fd, OPENED_OFFSET, SEEK_SET) < 0)
        return name_give_up(fd, -errno);
    int highest = highest_number;
    while (highest < fd && !atomic_compare_exchange_weak(&highest_number, &highest, fd))
        continue;
    return fd;
}

/* The next number above `after` by which this process has the file open, or -1. */
static int own_number(const struct stat *file, int after)
{
    struct stat status;
    for (int fd = after + 1; fd <= highest_number; fd++) {
        if (fstat(fd, &status) == 0 && is_same_file(&status, file) && was_opened_here(fd))
            return fd;
    }
    return -1;
}

/*
 * Only other processes keep a semaphore from being renewed. The caller's older numbers move to the
 * new description, which ends each old one unless a relative shares it.
 */
static int claim_from_others(int fd)
{
    struct stat file;
    int error = name_claim(fd);
    if (error != -EEXIST || fstat(fd, &file) != 0 || own_number(&file, -1) < 0)
        return error;
    error = name_join(fd);
    if (error)
        return error;
    hand_out(fd);
    for (int old = -1; (old = own_number(&file, old)) >= 0;) {
        if (old != fd)
            dup3(fd, old, fcntl(old, F_GETFD) & FD_CLOEXEC ? O_CLOEXEC : 0);
    }
    return name_claim(fd);
}

/* Asked without opening the file, because closing it again would end the caller's turn. */
static bool caller_holds(const char *path)
{
    struct stat file;
    int fd = stat(path, &file) == 0 ? own_number(&file, -1) : -1;
    return fd >= 0 && name_turn_holder(fd) == HELD_BY_CALLER;
}

XENIX_CALL int creatsem(const char *sem_name, int mode)
{
    if (caller_holds(sem_name))
        return reported(-EEXIST);
    /* XENIX goes by the read bits alone, and every user must write the state. */
    mode_t readers = name_mode(mode) & 0444;
    struct semaphore_file file = {.header = {SEMAPHORE_MAGIC, NAME_FORMAT}};
    struct name_plan plan = {.header = &file.header,
                             .header_size = sizeof file,
                             .mode = readers | readers >> 1,
                             .open_flags = O_RDWR,
                             .claim = claim_from_others};
    return reported(hand_out(name_create(sem_name, &plan)));
}

/* Without the turn, a holder counts as gone only if the state was the same before and after. */
static int check_not_abandoned(int fd)
{
    struct state before, after;
    int error = read_state(fd, &before);
    if (error || before.holder == FREE)
        return error;
    if (before.holder == ABANDONED)
        return -ENAVAIL;
    if (name_turn_holder(fd) != HELD_BY_NOBODY)
        return 0;
    error = read_state(fd, &after);
    return !error && after.holder != FREE && after.grants == before.grants ? -ENAVAIL : error;
}

XENIX_CALL int opensem(const char *sem_name)
{
    int fd = name_open(sem_name, SEMAPHORE_MAGIC, O_RDWR);
    if (fd < 0)
        return reported(fd);
    int error = name_join(fd);
    error = error ? error : check_not_abandoned(fd);
    return reported(error ? name_give_up(fd, error) : hand_out(fd));
}

typedef int step_function(int fd, const struct state *earlier);

/*
 * The turn is the whole process's, so its threads and signal handlers must not meet in a step.
 * The guard holds a process ID: in a child of fork, the parent's does not count.
 */
static int run_undisturbed(step_function *step, int fd, const struct state *earlier)
{
    static _Atomic pid_t guard;
    sigset_t all, signals;
    int cancel_state;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &signals);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    for (pid_t self = getpid(); atomic_exchange(&guard, self) == self;)
        nanosleep(&(struct timespec){.tv_nsec = 1000}, NULL);

    int result = step(fd, earlier);

    guard = 0;
    pthread_setcancelstate(cancel_state, NULL);
    pthread_sigmask(SIG_SETMASK, &signals, NULL);
    return result;
}

/* Returns -EAGAIN if another thread has had the same turn and ended it. */
static int record_grant(int fd, const struct state *earlier)
{
    int holder = name_turn_holder(fd);
    if (holder != HELD_BY_CALLER)
        return holder < 0 ? holder : -EAGAIN;

    struct state state;
    int error = read_state(fd, &state);
    if (!error && state.holder == getpid() && state.grants != earlier->grants)
        return -EINVAL;
    if (!error && state.holder != FREE) {
        write_state(fd, ABANDONED, state.grants);
        error = -ENAVAIL;
    }
    error = error ? error : write_state(fd, getpid(), state.grants + 1);
    if (error)
        name_end_turn(fd);
    return error;
}

static int record_release(int fd, const struct state *earlier)
{
    (void)earlier;
    struct state state;
    int error = read_state(fd, &state);
    if (!error && !is_held_by_caller(fd, &state))
        return -ENAVAIL;
    error = error ? error : write_state(fd, FREE, state.grants);
    return error ? error : name_end_turn(fd);
}

static int check_number(int fd)
{
    int error = name_check(fd, SEMAPHORE_MAGIC);
    return error || was_opened_here(fd) ? error : -EBADF;
}

static int acquire_semaphore(int fd, bool waits)
{
    struct state state;
    int error = check_number(fd);
    error = error ? error : read_state(fd, &state);
    if (error)
        return error;
    if (state.holder == ABANDONED)
        return -ENAVAIL;
    if (is_held_by_caller(fd, &state))
        return -EINVAL;
    do {
        error = name_take_turn(fd, waits);
        if (error)
            return error;
        error = run_undisturbed(record_grant, fd, &state);
    } while (error == -EAGAIN);
    return error;
}

XENIX_CALL int waitsem(int sem_num)
{
    return reported(acquire_semaphore(sem_num, true));
}

XENIX_CALL int nbwaitsem(int sem_num)
{
    return reported(acquire_semaphore(sem_num, false));
}

XENIX_CALL int sigsem(int sem_num)
{
    int error = check_number(sem_num);
    return reported(error ? error : run_undisturbed(record_release, sem_num, NULL));
}
