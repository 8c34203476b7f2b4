/* The cost of waiting, of contention and of very many locks. Each prints one line of figures. */
#include "measure.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define MILLION 1000000L

static void await_success(pid_t child)
{
    int status;
    require(waitpid(child, &status, 0) == child && status == 0, "a child");
}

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

static void *shared_memory(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    require(memory != MAP_FAILED, "mmap");
    return memory;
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
        ROUNDS = 101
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

enum {
    ACCOUNTS = 64,
    UPDATES = 128000
};

static void update_records(const struct calls *calls, long updates, uint32_t seed,
                           const int gate[2])
{
    int fd = calls->open("data", O_RDWR);
    long record[RECORD / sizeof(long)];
    /* A process's start has a row of its own. */
    lock_record(calls, fd, F_SETLK, F_RDLCK, 0);
    lock_record(calls, fd, F_SETLK, F_UNLCK, 0);
    close(gate[1]);
    raise(SIGSTOP);
    require(read(gate[0], record, 1) == 0, "await the start");
    while (updates-- > 0) {
        long account = next_random(&seed) % ACCOUNTS;
        require(lock_record(calls, fd, F_SETLKW, F_WRLCK, account) == 0, "lock");
        require(calls->pread(fd, record, RECORD, account * RECORD) == RECORD, "read");
        record[0]++;
        require(calls->pwrite(fd, record, RECORD, account * RECORD) == RECORD, "write");
        require(lock_record(calls, fd, F_SETLK, F_UNLCK, account) == 0, "unlock");
    }
}

static double measure_updates(enum contender who, void *context)
{
    long clerks = *(long *)context;
    make_file("data", ACCOUNTS);
    int gate[2];
    require(pipe(gate) == 0, "pipe");
    pid_t pids[clerks];
    for (long i = 0; i < clerks; i++) {
        pids[i] = start_child();
        if (pids[i] == 0) {
            update_records(&calls_of[who], UPDATES / clerks, (uint32_t)i * 7919, gate);
            _exit(0);
        }
        require(waitpid(pids[i], NULL, WUNTRACED) == pids[i] && kill(pids[i], SIGCONT) == 0,
                "a clerk");
    }
    double start = now();
    close(gate[1]);
    for (long i = 0; i < clerks; i++)
        await_success(pids[i]);
    double elapsed = now() - start;
    close(gate[0]);

    long total = 0;
    int fd = open("data", O_RDONLY);
    for (long record[RECORD / sizeof(long)]; read(fd, record, RECORD) == RECORD;)
        total += record[0];
    close(fd);
    require(total == UPDATES / clerks * clerks, "an update was lost");
    return elapsed / (double)total;
}

struct crowd {
    int fd;
    long locks;
};

/* The files are empty, so the kernel's share of each read is as small as it can be. */
static double measure_check(enum contender who, void *crowds)
{
    enum {
        READS = 5000
    };
    static uint32_t seed = 1;
    const struct crowd *crowd = (struct crowd *)crowds + who;
    char buffer[RECORD];
    double start = now();
    for (int i = 0; i < READS; i++) {
        long record = 2 * (long)(next_random(&seed) % crowd->locks) + 1;
        require(pread(crowd->fd, buffer, RECORD, record * RECORD) == 0, "read");
    }
    return (now() - start) / READS;
}

static void measure_scale(void)
{
    struct crowd crowds[CONTENDERS] = {{.locks = 1000}, {.locks = MILLION}};
    for (int who = 0; who < CONTENDERS; who++) {
        const char *name = who == BASELINE ? "few" : "many";
        make_file(name, 0);
        start_holder(&calls_of[MANDLOCK], name, crowds[who].locks);
        crowds[who].fd = open(name, O_RDONLY);
    }
    compare(101, measure_check, crowds);
}

static long registry_bytes(void)
{
    char path[4096];
    struct stat status;
    snprintf(path, sizeof path, "%s/registry", getenv("MANDLOCK_REGISTRY"));
    require(stat(path, &status) == 0, path);
    return (long)status.st_blocks * 512;
}

/* Prints the bytes that each lock takes, and those of a registry with one lock. */
static void measure_memory(void)
{
    start_holder(&calls_of[MANDLOCK], "data", 1);
    long idle = registry_bytes();
    make_file("many", 0);
    start_holder(&calls_of[MANDLOCK], "many", MILLION);
    printf("%ld %ld\n", (registry_bytes() - idle) / MILLION, idle);
}

int main(int argc, char **argv)
{
    const char *name = argc > 1 ? argv[1] : "";
    long clerks = argc > 2 ? strtol(argv[2], NULL, 10) : 0;
    find_calls();
    make_file("data", ACCOUNTS);
    if (strcmp(name, "wake") == 0)
        compare(501, measure_wake, shared_memory(sizeof(double)));
    else if (strcmp(name, "death") == 0)
        measure_death(shared_memory(sizeof(double)));
    else if (strcmp(name, "updates") == 0 && clerks > 0)
        compare(9, measure_updates, &clerks);
    else if (strcmp(name, "scale") == 0)
        measure_scale();
    else if (strcmp(name, "memory") == 0)
        measure_memory();
    else
        return fputs("usage: workloads wake|death|updates N|scale|memory\n", stderr), 2;
    return 0;
}
