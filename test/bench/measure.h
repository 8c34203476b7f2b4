/* What the benchmark's programs share. They run under the preload, in a scratch directory. */
#ifndef BENCH_MEASURE_H
#define BENCH_MEASURE_H

#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define RECORD 128
#define MILLION 1000000L

/* The same calls, through mandlock or straight from the C library. */
struct calls {
    int (*open)(const char *, int, ...);
    int (*close)(int);
    ssize_t (*read)(int, void *, size_t);
    ssize_t (*write)(int, const void *, size_t);
    ssize_t (*pread)(int, void *, size_t, off_t);
    ssize_t (*pwrite)(int, const void *, size_t, off_t);
    off_t (*lseek)(int, off_t, int);
    int (*fcntl)(int, int, ...);
};

enum contender {
    BASELINE,
    MANDLOCK,
    CONTENDERS
};

extern struct calls calls_of[CONTENDERS];

void find_calls(void);

/* Ends the program if a step of the benchmark did not work. */
void require(bool condition, const char *what);

double now(void);
double median(double *values, int count);
uint32_t next_random(uint32_t *state);

/* Times the two turn about, and prints "ratio mandlock baseline" of the round whose ratio is the
 * median. */
void compare(int rounds, double (*measure)(enum contender who, void *context), void *context);

void make_file(const char *name, long records);
int lock_record(const struct calls *calls, int fd, int command, short type, long record);

/* Forks a process that ends with this one. Returns 0 in it. */
pid_t start_child(void);

/* Has another process lock the first `count` even records, and returns its pid once it has. */
pid_t start_holder(const struct calls *calls, const char *name, long count);

void end_children(const pid_t *pids, long count);
void await_success(pid_t child);
void *shared_memory(size_t size);

#endif
