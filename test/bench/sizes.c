/*
 * The cost of very many locks, at once or over time.
 *
 *     sizes search          a read among a million locks, against one among a thousand
 *     sizes memory          the bytes that a lock takes
 *     sizes churn           the registry after 240,000 locks that ended without an unlock
 *     sizes list MANDLOCK   the time and memory of that command, with no locks and a million
 */
#include "measure.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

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

/* Record locks that end by exit, flocks that do, and flocks that end by the last of two closes. */
static void lock_temporary_files(int count, int way)
{
    while (count-- > 0) {
        int fd = memfd_create("temporary", 0);
        require(way == 0 ? lock_record(&calls_of[MANDLOCK], fd, F_SETLK, F_WRLCK, 0) == 0
                         : flock(fd, LOCK_EX) == 0,
                "lock");
        require(way < 2 || (close(dup(fd)) == 0 && close(fd) == 0), "close");
    }
}

/* Prints the registry's bytes afterwards and before. */
static void measure_churn(void)
{
    enum {
        LOCKS = 240000,
        AT_ONCE = 200
    };
    long before = registry_bytes();
    for (int i = 0; i < LOCKS / AT_ONCE; i++) {
        pid_t child = start_child();
        if (child == 0) {
            lock_temporary_files(AT_ONCE, i % 3);
            _exit(0);
        }
        await_success(child);
    }
    printf("%ld %ld\n", registry_bytes(), before);
}

/* Prints a line with its time and its peak of memory, in bytes. */
static void run_command(const char *mandlock, const char *subcommand, const char *argument)
{
    double start = now();
    pid_t child = start_child();
    if (child == 0) {
        dup2(open("/dev/null", O_WRONLY), STDOUT_FILENO);
        setenv("LD_PRELOAD", "", 1);
        execl(mandlock, mandlock, subcommand, argument, NULL);
        _exit(127);
    }
    /* The doctor's status tells of warnings. */
    int status;
    struct rusage usage;
    require(wait4(child, &status, 0, &usage) == child && WIFEXITED(status) &&
                WEXITSTATUS(status) <= (strcmp(subcommand, "doctor") == 0),
            subcommand);
    printf("%.0f %ld\n", now() - start, usage.ru_maxrss * 1024);
    fflush(stdout);
}

static void measure_list(const char *mandlock)
{
    for (int is_crowded = 0; is_crowded < 2; is_crowded++) {
        if (is_crowded) {
            make_file("many", 0);
            start_holder(&calls_of[MANDLOCK], "many", MILLION);
        }
        run_command(mandlock, "list", "--json");
        run_command(mandlock, "list", "data");
        run_command(mandlock, "doctor", "data");
    }
}

int main(int argc, char **argv)
{
    const char *name = argc > 1 ? argv[1] : "";
    find_calls();
    make_file("data", 2);
    if (strcmp(name, "search") == 0)
        measure_scale();
    else if (strcmp(name, "memory") == 0)
        measure_memory();
    else if (strcmp(name, "churn") == 0)
        measure_churn();
    else if (strcmp(name, "list") == 0 && argc == 3)
        measure_list(argv[2]);
    else
        return fputs("usage: sizes search|memory|churn|list MANDLOCK\n", stderr), 2;
    return 0;
}
