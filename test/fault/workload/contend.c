/* Families fight over one lock. Each has bystanders that use the locker's descriptor meanwhile. */
#include "workload.h"

#include "support/trial.h"

#include <err.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdbool.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define FAMILIES 3
#define RECORD 100
#define LOOKS 4

/* Which fcntl command waits for the lock; flock has none. */
#define BY_FLOCK 0

static struct shared {
    _Atomic int holders;
    _Atomic bool has_finished[FAMILIES];
} * shared;

static int command, family, fd;

static void must(bool has_worked, const char *call)
{
    if (!has_worked)
        err(1, "%s", call);
}

static void write_own_byte(void)
{
    must(pwrite(fd, &(char){(char)family}, 1, RECORD) == 1, "pwrite");
}

static void *stand_by(void *stream)
{
    struct dice dice = *(struct dice *)stream;
    for (char byte; !shared->has_finished[family];) {
        int choice = roll(&dice, 4);
        if (choice == 0)
            write_own_byte();
        else if (choice == 1)
            must(pread(fd, &byte, 1, RECORD) == 1, "pread");
        else if (choice == 2)
            must(set_lock(fd, F_GETLK, F_WRLCK, RECORD, 1) == 0, "F_GETLK");
        else
            usleep((useconds_t)roll(&dice, 50));
    }
    return NULL;
}

static int change_lock(int through, bool takes)
{
    return command == BY_FLOCK ? flock(through, takes ? LOCK_EX : LOCK_UN)
                               : set_lock(through, command, takes ? F_WRLCK : F_UNLCK, RECORD, 1);
}

static void hold_alone(void)
{
    if (++shared->holders != 1)
        errx(1, "two hold the lock");
    write_own_byte();
    for (int look = 0; look < LOOKS; look++) {
        char byte;
        must(pread(fd, &byte, 1, RECORD) == 1, "pread");
        if (byte != family)
            errx(1, "another family wrote inside the lock");
    }
    shared->holders--;
}

/* A description lock that ends with a duplicate leaves an entry that others must ask about. */
static void lock_and_close(void)
{
    int own = open_data();
    int copy = dup(own);
    must(change_lock(own, true) == 0, "lock");
    hold_alone();
    close(own);
    close(copy);
}

static void run_family(long rounds)
{
    fd = open_data();
    struct dice dice[] = {trial_dice(3ULL * family), trial_dice(3ULL * family + 1),
                          trial_dice(3ULL * family + 2)};
    pid_t relative = command == F_SETLKW ? -1 : fork();
    if (relative == 0) {
        stand_by(&dice[1]);
        _exit(0);
    }
    pthread_t thread;
    must((errno = pthread_create(&thread, NULL, stand_by, &dice[2])) == 0, "pthread_create");

    for (; rounds > 0; rounds--) {
        usleep((useconds_t)roll(&dice[0], 50));
        if (roll(&dice[0], 2)) {
            lock_and_close();
            continue;
        }
        must(change_lock(fd, true) == 0, "lock");
        hold_alone();
        must(change_lock(fd, false) == 0, "unlock");
    }
    shared->has_finished[family] = true;
    pthread_join(thread, NULL);
    int status = 0;
    if (relative > 0)
        waitpid(relative, &status, 0);
    _exit(status != 0);
}

static void contend(int lock_command, long rounds)
{
    command = lock_command;
    shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    must(shared != MAP_FAILED, "mmap");
    for (family = 0; family < FAMILIES; family++) {
        pid_t pid = fork();
        must(pid >= 0, "fork");
        if (pid == 0)
            run_family(rounds);
    }
    for (int status; wait(&status) > 0;) {
        if (status != 0)
            errx(1, "a family ended with status %#x", status);
    }
    puts("done");
}

void contend_with_fcntl(long rounds)
{
    contend(F_SETLKW, rounds);
}

void contend_with_ofd(long rounds)
{
    contend(F_OFD_SETLKW, rounds);
}

void contend_with_flock(long rounds)
{
    contend(BY_FLOCK, rounds);
}
