/*
 * bench answer DIR           the floor: a service that allows every access in DIR at once
 * bench pread FILE...        nanoseconds for a small pread of each, timed turn about
 * bench open FILE...         the same for an open and a close
 */
#include <err.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/fanotify.h>
#include <time.h>
#include <unistd.h>

#define PRE_ACCESS 0x100000
#define MOST_FILES 8
#define ROUNDS 201
#define CALLS_PER_ROUND 100

static _Noreturn void answer(const char *directory)
{
    int group = fanotify_init(FAN_CLASS_PRE_CONTENT, O_RDONLY);
    if (fanotify_mark(group, FAN_MARK_ADD, PRE_ACCESS | FAN_OPEN_PERM | FAN_EVENT_ON_CHILD,
                      AT_FDCWD, directory) != 0)
        err(1, "fanotify");
    puts("locked"); /* the word for which the harness waits */
    fflush(stdout);
    for (;;) {
        struct fanotify_event_metadata events[64];
        ssize_t size = read(group, events, sizeof events);
        for (struct fanotify_event_metadata *event = events; FAN_EVENT_OK(event, size);
             event = FAN_EVENT_NEXT(event, size)) {
            struct fanotify_response allow = {event->fd, FAN_ALLOW};
            if (write(group, &allow, sizeof allow) < 0)
                err(1, "write");
            close(event->fd);
        }
    }
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec * 1e9 + (double)time.tv_nsec;
}

/* The first half only warms the caches, which the file before has left cold. */
static double time_round(const char *path, int fd, bool opens)
{
    char byte;
    double start = 0;
    for (int call = -CALLS_PER_ROUND; call < CALLS_PER_ROUND; call++) {
        start = call == 0 ? now() : start;
        if (opens ? close(open(path, O_RDONLY)) != 0 : pread(fd, &byte, 1, 0) != 1)
            err(1, "%s", path);
    }
    return (now() - start) / CALLS_PER_ROUND;
}

static int ascending(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

int main(int argc, char **argv)
{
    int count = argc - 2;
    if (count < 1 || count > MOST_FILES)
        errx(2, "see the head of bench.c");
    char **paths = argv + 2;
    if (strcmp(argv[1], "answer") == 0)
        answer(paths[0]);

    static double times[MOST_FILES][ROUNDS];
    int fds[MOST_FILES];
    for (int i = 0; i < count; i++)
        fds[i] = open(paths[i], O_RDONLY);
    for (int round = 0; round < ROUNDS; round++) {
        for (int i = 0; i < count; i++)
            times[i][round] = time_round(paths[i], fds[i], strcmp(argv[1], "open") == 0);
    }
    for (int i = 0; i < count; i++) {
        qsort(times[i], ROUNDS, sizeof times[i][0], ascending);
        printf("%.0f%c", times[i][ROUNDS / 2], i + 1 < count ? ' ' : '\n');
    }
    return 0;
}
