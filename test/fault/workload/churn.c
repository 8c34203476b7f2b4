#include "workload.h"

#include "support/trial.h"

#include <err.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

#define LONGEST 40

static struct progress *map_progress(void)
{
    int fd = open(PROGRESS_FILE, O_RDWR);
    void *progress = mmap(NULL, sizeof(struct progress), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (progress == MAP_FAILED)
        err(2, "%s", PROGRESS_FILE);
    return progress;
}

/* Two churners that hold some bytes and wait for others can deadlock; then this one lets go. */
static void expect_success(int fd, long result)
{
    if (result < 0 && (errno != EDEADLK || set_lock(fd, F_SETLK, F_UNLCK, 0, 0) != 0))
        err(2, "churn");
}

static void update(int fd, off_t start, size_t length, int mark)
{
    int result = set_lock(fd, F_SETLKW, F_WRLCK, start, (off_t)length);
    expect_success(fd, result);
    if (result != 0)
        return;
    char written[LONGEST];
    char found[LONGEST];
    memset(written, mark, length);
    if (pwrite(fd, written, length, start) < 0 || pread(fd, found, length, start) < 0)
        err(2, "a transfer under a lock");
    if (memcmp(written, found, length) != 0)
        errx(2, "locked bytes changed");
}

void churn(long life)
{
    struct progress *progress = map_progress();
    struct dice dice = trial_dice((uint64_t)life);
    int churner = (int)(life % CHURNERS);
    char bytes[LONGEST] = "";
    for (int fd = open_data();; progress->rounds[churner]++) {
        off_t start = LANE_OF(churner) * LANE_WIDTH + roll(&dice, LANE_WIDTH - LONGEST);
        int length = 1 + roll(&dice, LONGEST);
        int choice = roll(&dice, 32);
        if (choice < 10) {
            update(fd, start, (size_t)length, 'a' + churner);
        } else if (choice < 16) {
            expect_success(fd, set_lock(fd, F_SETLKW, F_RDLCK, start, length));
        } else if (choice < 28) {
            expect_success(fd, set_lock(fd, F_SETLK, F_UNLCK, start, length));
        } else if (choice < 31) {
            expect_success(fd, pwrite(fd, bytes, (size_t)length, start));
        } else {
            close(fd);
            fd = open_data();
        }
    }
}

void exercise(long seed)
{
    static const int types[] = {F_RDLCK, F_WRLCK, F_UNLCK};
    static const int commands[] = {F_SETLK, F_SETLK, F_GETLK, F_OFD_SETLK};
    struct dice dice = trial_dice((uint64_t)seed);
    char bytes[LONGEST] = "";
    long successes = 0;
    for (int round = 0; round < 3; round++) {
        int fd = open_data();
        int end = open("data", O_WRONLY | O_APPEND);
        for (int i = 0; i < 16; i++) {
            successes += set_lock(fd, commands[roll(&dice, 4)], types[roll(&dice, 3)],
                                  roll(&dice, 1000), 1 + roll(&dice, 100)) == 0;
        }
        successes += flock(fd, LOCK_SH | LOCK_NB) == 0;
        successes += pwrite(fd, bytes, sizeof bytes, roll(&dice, 900)) > 0;
        successes += read(fd, bytes, sizeof bytes) > 0;
        successes += write(end, bytes, 1) > 0;
        successes += ftruncate(fd, 1000) == 0;
        close(dup(fd));
        close(end);
        close(fd);
    }
    printf("%ld calls succeeded\n", successes);
}
