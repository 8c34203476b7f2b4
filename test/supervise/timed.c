/* Usage: timed pread|pipe|lock  Prints the nanoseconds of one step, from the middle of many
 * batches. */
#include <err.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define BATCHES 301
#define STEPS 8

static char record[128];
static int file;
static int ends[2];

static bool read_record(void)
{
    return pread(file, record, sizeof record, 0) == sizeof record;
}

static bool pass_record(void)
{
    return write(ends[1], record, sizeof record) == sizeof record &&
           read(ends[0], record, sizeof record) == sizeof record;
}

static bool lock_record(void)
{
    return fcntl(file, F_SETLK, &(struct flock){.l_type = F_WRLCK, .l_len = 1}) == 0 &&
           fcntl(file, F_SETLK, &(struct flock){.l_type = F_UNLCK, .l_len = 1}) == 0;
}

static long long now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

static int ascending(const void *a, const void *b)
{
    return (*(const long long *)a > *(const long long *)b) -
           (*(const long long *)a < *(const long long *)b);
}

int main(int argc, char **argv)
{
    if (argc != 2)
        errx(2, "usage: timed pread|pipe|lock");
    bool (*step)(void) = strcmp(argv[1], "pipe") == 0   ? pass_record
                         : strcmp(argv[1], "lock") == 0 ? lock_record
                                                        : read_record;
    file = open("record", O_RDWR | O_CREAT, 0600);
    if (write(file, record, sizeof record) != sizeof record || pipe(ends) != 0)
        err(2, "record");

    long long times[BATCHES];
    for (int batch = 0; batch < BATCHES; batch++) {
        long long start = now();
        for (int i = 0; i < STEPS; i++) {
            if (!step())
                err(2, "%s", argv[1]);
        }
        times[batch] = now() - start;
    }
    qsort(times, BATCHES, sizeof *times, ascending);
    printf("%lld\n", times[BATCHES / 2] / STEPS);
    return 0;
}
