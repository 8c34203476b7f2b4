/*
 * The cost of waiting. Each prints one line of figures.
 *
 *     sleeping wake                        from an unlock to the sleeper running
 *     sleeping death                       from the holder's death to the same
 *     sleeping locks|reads COUNT           so many sleepers behind an idle holder
 *     sleeping locks|reads COUNT SECONDS   only keeps them so, for strace to count
 */
#include "measure.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static void await_asleep(pid_t pid)
{
    char path[64];
    char line[256] = "";
    snprintf(path, sizeof path, "/proc/%d/stat", pid);
    while (!strstr(line, ") S ")) {
        usleep(200);
        FILE *status = fopen(path, "r");
        require(status && fgets(line, sizeof line, status), path);
        fclose(status);
    }
}

/* Forks a process that waits for record 0 and stores the time at which it got it. */
static pid_t start_sleeper(const struct calls *calls, _Atomic double *woke_at)
{
    *woke_at = 0;
    pid_t sleeper = start_child();
    if (sleeper == 0) {
        /* So that the code and memory on the way out are not cold, as in a program at work. */
        int fd = calls->open("data", O_RDWR);
        lock_record(calls, fd, F_SETLKW, F_WRLCK, 1);
        lock_record(calls, fd, F_SETLK, F_UNLCK, 1);
        *woke_at = -now();
        require(lock_record(calls, fd, F_SETLKW, F_WRLCK, 0) == 0, "wait for a lock");
        *woke_at = now();
        _exit(0);
    }
    while (*woke_at == 0)
        usleep(100);
    await_asleep(sleeper);
    return sleeper;
}

static double measure_wake(enum contender who, void *woke_at)
{
    const struct calls *calls = &calls_of[who];
    int fd = calls->open("data", O_RDWR);
    require(lock_record(calls, fd, F_SETLK, F_WRLCK, 0) == 0, "lock");
    pid_t sleeper = start_sleeper(calls, woke_at);
    /* A fork leaves every page of the parent to be copied at its next write. */
    lock_record(calls, fd, F_SETLK, F_WRLCK, 2);
    lock_record(calls, fd, F_SETLK, F_UNLCK, 2);
    double start = now();
    lock_record(calls, fd, F_SETLK, F_UNLCK, 0);
    await_success(sleeper);
    calls->close(fd);
    return *(_Atomic double *)woke_at - start;
}

/* Prints the median and the longest time from SIGKILL to the sleeper running. */
static void measure_death(_Atomic double *woke_at)
{
    enum {
        ROUNDS = 51
    };
    double delays[ROUNDS];
    uint32_t seed = 1;
    for (int round = 0; round < ROUNDS; round++) {
        pid_t holder = start_holder(&calls_of[MANDLOCK], "data", 1);
        pid_t sleeper = start_sleeper(&calls_of[MANDLOCK], woke_at);
        usleep(next_random(&seed) % 40000);
        double start = now();
        kill(holder, SIGKILL);
        await_success(sleeper);
        delays[round] = *woke_at - start;
        waitpid(holder, NULL, 0);
    }
    double middle = median(delays, ROUNDS);
    printf("%.0f %.0f\n", middle, delays[ROUNDS - 1]);
}

struct crowd {
    long count;
    bool reads;
    _Atomic double *woke_at; /* when the first of them got through */
};

static double processor_time(const pid_t *pids, long count)
{
    double sum = 0;
    for (long i = 0; i < count; i++) {
        clockid_t clock;
        struct timespec time;
        require(clock_getcpuclockid(pids[i], &clock) == 0 && clock_gettime(clock, &time) == 0,
                "read a sleeper's clock");
        sum += (double)time.tv_sec * 1e9 + (double)time.tv_nsec;
    }
    return sum;
}

static void sleep_in_crowd(const struct calls *calls, const struct crowd *crowd, bool reads)
{
    char byte;
    int fd = calls->open("data", O_RDWR);
    require(reads ? calls->pread(fd, &byte, 1, 0) == 1
                  : lock_record(calls, fd, F_SETLKW, F_WRLCK, 0) == 0,
            "wait");
    atomic_compare_exchange_strong(crowd->woke_at, &(double){0}, now());
    for (;;)
        pause();
}

static void start_crowd(enum contender who, const struct crowd *crowd, pid_t *pids)
{
    *crowd->woke_at = 0;
    for (long i = 0; i < crowd->count; i++) {
        /* The kernel makes no read wait. */
        if ((pids[i] = start_child()) == 0)
            sleep_in_crowd(&calls_of[who], crowd, crowd->reads && who == MANDLOCK);
    }
    for (long i = 0; i < crowd->count; i++)
        await_asleep(pids[i]);
}

/* Marks the start of each second with a call that nobody else makes. */
static void keep_crowd(const struct crowd *crowd, long seconds)
{
    pid_t pids[crowd->count];
    pid_t holder = start_holder(&calls_of[MANDLOCK], "data", 1);
    start_crowd(MANDLOCK, crowd, pids);
    for (getsid(0); seconds-- > 0; getsid(0))
        sleep(1);
    require(*crowd->woke_at == 0, "hold the sleepers");
    end_children(pids, crowd->count);
    end_children(&holder, 1);
}

/* Returns their share of a core, and in *delay how soon after the holder's death one runs. */
static double watch_crowd(enum contender who, const struct crowd *crowd, int seconds, double *delay)
{
    pid_t pids[crowd->count];
    pid_t holder = start_holder(&calls_of[who], "data", 1);
    start_crowd(who, crowd, pids);
    usleep(seconds ? 1000000 : 200000);

    double start = now();
    double used = processor_time(pids, crowd->count);
    sleep(seconds);
    double share = (processor_time(pids, crowd->count) - used) / (now() - start);
    require(*crowd->woke_at == 0, "hold the sleepers");

    start = now();
    kill(holder, SIGKILL);
    while (*crowd->woke_at == 0)
        usleep(1000);
    *delay = *crowd->woke_at - start;
    end_children(&holder, 1);
    end_children(pids, crowd->count);
    return share;
}

/* Prints both shares of a core, in percent, and both delays; mandlock's is the longest of five. */
static void measure_crowd(const struct crowd *crowd)
{
    double shares[CONTENDERS];
    double delays[CONTENDERS];
    shares[BASELINE] = watch_crowd(BASELINE, crowd, 1, &delays[BASELINE]);
    shares[MANDLOCK] = watch_crowd(MANDLOCK, crowd, 3, &delays[MANDLOCK]);
    for (int round = 1; round < 5; round++) {
        double delay;
        watch_crowd(MANDLOCK, crowd, 0, &delay);
        delays[MANDLOCK] = delay > delays[MANDLOCK] ? delay : delays[MANDLOCK];
    }
    printf("%f %f %.0f %.0f\n", 100 * shares[MANDLOCK], 100 * shares[BASELINE], delays[MANDLOCK],
           delays[BASELINE]);
}

int main(int argc, char **argv)
{
    const char *name = argc > 1 ? argv[1] : "";
    long count = argc > 2 ? strtol(argv[2], NULL, 10) : 0;
    find_calls();
    make_file("data", 4);
    _Atomic double *woke_at = shared_memory(sizeof *woke_at);
    struct crowd crowd = {count, strcmp(name, "reads") == 0, woke_at};
    bool is_crowd = (crowd.reads || strcmp(name, "locks") == 0) && count > 0 && count <= 8000;
    if (strcmp(name, "wake") == 0)
        compare(301, measure_wake, woke_at);
    else if (strcmp(name, "death") == 0)
        measure_death(woke_at);
    else if (is_crowd && argc == 4)
        keep_crowd(&crowd, strtol(argv[3], NULL, 10));
    else if (is_crowd)
        measure_crowd(&crowd);
    else
        return fputs("usage: sleeping wake|death|locks|reads [COUNT [SECONDS]]\n", stderr), 2;
    return 0;
}
