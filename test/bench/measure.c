#include "measure.h"

#include "../support/unwrapped.h"

#include <dlfcn.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

struct calls calls_of[CONTENDERS];

void require(bool condition, const char *what)
{
    if (!condition) {
        perror(what);
        _exit(1);
    }
}

static void *wrapped(const char *name)
{
    return dlsym(RTLD_DEFAULT, name);
}

void find_calls(void)
{
    for (int who = 0; who < CONTENDERS; who++) {
        void *(*find)(const char *name) = who == BASELINE ? unwrapped : wrapped;
        calls_of[who] = (struct calls){find("open"),  find("close"),  find("read"),  find("write"),
                                       find("pread"), find("pwrite"), find("lseek"), find("fcntl")};
    }
    require(calls_of[BASELINE].pread != calls_of[MANDLOCK].pread, "run under mandlock");
}

double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec * 1e9 + (double)time.tv_nsec;
}

static int ascending(const void *left, const void *right)
{
    double a = *(const double *)left;
    double b = *(const double *)right;
    return (a > b) - (a < b);
}

double median(double *values, int count)
{
    qsort(values, count, sizeof *values, ascending);
    return values[count / 2];
}

uint32_t next_random(uint32_t *state)
{
    *state = *state * 1664525 + 1013904223;
    return *state >> 8;
}

void compare(int rounds, double (*measure)(enum contender who, void *context), void *context)
{
    double times[rounds][CONTENDERS];
    double ratios[rounds];
    for (int round = -1; round < rounds; round++) {
        int kept = round < 0 ? 0 : round; /* the first round only warms up */
        for (int turn = 0; turn < CONTENDERS; turn++) {
            enum contender who = (kept + turn) % CONTENDERS;
            times[kept][who] = measure(who, context);
        }
        ratios[kept] = times[kept][MANDLOCK] / times[kept][BASELINE];
    }
    double middle = median(ratios, rounds);
    int chosen = 0;
    for (int round = 1; round < rounds; round++) {
        if (fabs(times[round][MANDLOCK] / times[round][BASELINE] - middle) <
            fabs(times[chosen][MANDLOCK] / times[chosen][BASELINE] - middle))
            chosen = round;
    }
    printf("%f %.1f %.1f\n", middle, times[chosen][MANDLOCK], times[chosen][BASELINE]);
    fflush(stdout);
}

void make_file(const char *name, long records)
{
    static const char zeros[RECORD * 512];
    const struct calls *libc = &calls_of[BASELINE];
    int fd = libc->open(name, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    for (long left = records * RECORD; left > 0; left -= sizeof zeros)
        require(libc->write(fd, zeros, left < (long)sizeof zeros ? (size_t)left : sizeof zeros) > 0,
                name);
    libc->close(fd);
}

int lock_record(const struct calls *calls, int fd, int command, short type, long record)
{
    struct flock lock = {.l_type = type, .l_start = record * RECORD, .l_len = RECORD};
    return calls->fcntl(fd, command, &lock);
}

pid_t start_child(void)
{
    pid_t parent = getpid();
    pid_t child = fork();
    require(child >= 0, "fork");
    if (child == 0 && (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent))
        _exit(1);
    return child;
}

pid_t start_holder(const struct calls *calls, const char *name, long count)
{
    int ready[2];
    require(pipe(ready) == 0, "pipe");
    pid_t holder = start_child();
    if (holder == 0) {
        int fd = calls->open(name, O_RDWR);
        /* Downwards, since the kernel's list is quickest to extend at its head. */
        while (count-- > 0)
            require(lock_record(calls, fd, F_SETLK, F_WRLCK, 2 * count) == 0, "hold a lock");
        require(write(ready[1], "", 1) == 1, "report");
        for (;;)
            pause();
    }
    char byte;
    close(ready[1]);
    require(read(ready[0], &byte, 1) == 1, "start a holder");
    close(ready[0]);
    return holder;
}

void end_children(const pid_t *pids, long count)
{
    for (long i = 0; i < count; i++)
        kill(pids[i], SIGKILL);
    for (long i = 0; i < count; i++)
        require(waitpid(pids[i], NULL, 0) == pids[i], "end a child");
}

void await_success(pid_t child)
{
    int status;
    require(waitpid(child, &status, 0) == child && status == 0, "a child");
}

void *shared_memory(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    require(memory != MAP_FAILED, "mmap");
    return memory;
}
