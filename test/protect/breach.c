/*
 * breach intrude FILE   writes the first bytes for ever, by write and by pwrite, from two processes
 * breach hold FILE      locks them again and again, until they change under the lock
 */
#include "support/trial.h"

#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#define ROUNDS_IN_CI 2000
#define LONGEST_DWELL 40000

static int open_file(const char *path)
{
    int fd = open(path, O_RDWR);
    if (fd < 0)
        err(2, "%s", path);
    return fd;
}

static _Noreturn void intrude(const char *path)
{
    bool is_child = fork() == 0;
    if (is_child)
        prctl(PR_SET_PDEATHSIG, SIGKILL);
    int fd = open_file(path);
    for (uint64_t value = is_child;; value += 2) {
        ssize_t written = is_child ? pwrite(fd, &value, sizeof value, 0)
                                   : lseek(fd, 0, SEEK_SET) + write(fd, &value, sizeof value);
        if (written != sizeof value)
            err(2, "the intruder's write");
    }
}

static void set_lock(int fd, short type)
{
    if (fcntl(fd, F_SETLKW, &(struct flock){.l_type = type, .l_len = sizeof(uint64_t)}) != 0)
        err(2, "fcntl");
}

/* A read would itself wait for the service, and so for the write that it is meant to catch. */
static int hold(const char *path)
{
    int fd = open_file(path);
    const volatile uint64_t *value = mmap(NULL, sizeof *value, PROT_WRITE, MAP_SHARED, fd, 0);
    if (value == MAP_FAILED)
        err(2, "mmap");
    struct dice dice = trial_dice(0);
    uint64_t rounds = trial_rounds(ROUNDS_IN_CI);
    uint64_t breaches = 0;
    for (uint64_t round = 0; round < rounds; round++) {
        /* Every round is contested: it begins only when the intruders are at work. */
        for (uint64_t before = *value; *value == before;)
            usleep(1);
        set_lock(fd, roll(&dice, 2) ? F_WRLCK : F_RDLCK);
        uint64_t held = *value;
        for (volatile int dwell = roll(&dice, LONGEST_DWELL); dwell > 0; dwell--)
            continue;
        if (roll(&dice, 2))
            usleep(1);
        breaches += *value != held;
        set_lock(fd, F_UNLCK);
        if (breaches > 0)
            rounds = round + 1;
    }
    printf("%" PRIu64 " breaches in %" PRIu64 " rounds\n", breaches, rounds);
    return breaches > 0;
}

int main(int argc, char **argv)
{
    if (argc != 3)
        errx(2, "usage: breach intrude|hold FILE");
    if (strcmp(argv[1], "intrude") == 0)
        intrude(argv[2]);
    return hold(argv[2]);
}
