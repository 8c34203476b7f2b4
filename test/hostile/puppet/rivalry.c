/* Commands that keep a file busy, or share more with the puppet than a child of fork would. */
#include "commands.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/sendfile.h>
#include <sys/wait.h>
#include <unistd.h>

#define LARGE_BLOCK (1 << 20)

/* Repeats the command while it finds a lock in its way, COUNT times at most. */
int64_t run_insist(struct call *call)
{
    struct errand errand;
    errand_from(&errand, call, 2);
    int64_t result, tries = number(call->word[1]);
    do
        result = errand_run(&errand);
    while (result < 0 && (errno == EAGAIN || errno == EACCES) && --tries > 0);
    return result;
}

static int set_whole_lock(int fd, const char *how, bool takes)
{
    if (strcmp(how, "flock") == 0)
        return flock(fd, takes ? LOCK_EX : LOCK_UN);
    return fcntl(fd, (int)number(how), &(struct flock){.l_type = takes ? F_WRLCK : F_UNLCK});
}

/* Unlocks and locks with no pause, then swaps the first bytes for TEXT. HOW is flock or a command.
 */
int64_t run_relock(struct call *call)
{
    int fd = descriptor(call->word[1]);
    size_t length = strlen(call->word[3]);
    if (set_whole_lock(fd, call->word[2], false) != 0 ||
        set_whole_lock(fd, call->word[2], true) != 0 || pread(fd, call->text, length, 0) < 0)
        return -1;
    return pwrite(fd, call->word[3], length, 0);
}

/* Reads or writes large blocks at the file offset, from START to END, as dd would. */
int64_t run_blocks(struct call *call)
{
    static char block[LARGE_BLOCK];
    int fd = descriptor(call->word[2]);
    bool reads = strcmp(call->word[1], "read") == 0;
    off_t position = lseek(fd, number(call->word[3]), SEEK_SET), end = number(call->word[4]);
    for (; position >= 0 && position < end; position += LARGE_BLOCK)
        if ((reads ? read(fd, block, LARGE_BLOCK) : write(fd, block, LARGE_BLOCK)) < 0)
            return -1;
    return position;
}

int64_t run_sendfile(struct call *call)
{
    off_t start = 0;
    return sendfile(descriptor(call->word[1]), descriptor(call->word[2]), &start,
                    (size_t)number(call->word[3]));
}

/* As a shell would run "true >PATH 2>PATH". */
int64_t run_spawn_into(struct call *call)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    for (int fd = 1; fd <= 2; fd++)
        posix_spawn_file_actions_addopen(&actions, fd, call->word[fd], O_WRONLY | O_TRUNC, 0);
    pid_t child;
    char name[] = "true";
    errno = posix_spawnp(&child, name, &actions, NULL, (char *[]){name, NULL}, environ);
    posix_spawn_file_actions_destroy(&actions);
    return errno || waitpid(child, NULL, 0) < 0 ? -1 : 0;
}

static int exit_with_error(void *errand)
{
    _exit(errand_run(errand) < 0 ? errno : 0);
}

/* Runs the command in a child process that has the puppet's own table of descriptors. */
int64_t run_in_clone(struct call *call)
{
    static _Alignas(16) char stack[128 * 1024];
    struct errand errand;
    errand_from(&errand, call, 1);
    pid_t child = clone(exit_with_error, stack + sizeof stack, CLONE_FILES | SIGCHLD, &errand);
    int status = 0;
    if (child < 0 || waitpid(child, &status, 0) < 0)
        return -1;
    errno = WIFEXITED(status) ? WEXITSTATUS(status) : EOWNERDEAD;
    return errno ? -1 : 0;
}

/* Gives the puppet and its children a /proc of their own PID namespace, which nobody else sees. */
int64_t run_mount_proc(struct call *call)
{
    (void)call;
    if (unshare(CLONE_NEWNS) != 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0)
        return -1;
    return mount("proc", "/proc", "proc", 0, NULL);
}
