/* Commands that change what the process has or is, under the library's feet. */
#include "commands.h"
#include "support/older_glibc.h"

#include "support/unwrapped.h"

#include <fcntl.h>
#include <grp.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define DESCRIPTORS 1024

/* "syscall" is the name that the library wraps; "raw" goes past it, as inline assembly would. */
static __typeof__(syscall) *system_call_for(const char *way)
{
    if (strcmp(way, "raw") == 0)
        return unwrapped("syscall");
    return strcmp(way, "syscall") == 0 ? syscall : NULL;
}

static int64_t limit_descriptors(rlim_t count)
{
    struct rlimit limit;
    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = count;
    return setrlimit(RLIMIT_NOFILE, &limit);
}

/* The line to the test is about to go too. So answer first, and come back as a new puppet. */
static void answer_early(void)
{
    tell_test("0 0");
}

static _Noreturn void call_again(void)
{
    serve();
    _exit(0);
}

/* Every descriptor but the spared one. WAY is close, close_range, syscall or raw. */
int64_t run_close_all(struct call *call)
{
    __typeof__(syscall) *system_call = system_call_for(call->word[1]);
    int spared = call->word[2] ? descriptor(call->word[2]) : -1;
    answer_early();
    if (strcmp(call->word[1], "close_range") == 0) {
        if (spared > 0)
            close_range(0, (unsigned)spared - 1, 0);
        closefrom(spared + 1);
        call_again();
    }
    for (int fd = 0; fd < DESCRIPTORS; fd++) {
        if (fd != spared)
            (void)(system_call ? system_call(SYS_close, fd) : close(fd));
    }
    call_again();
}

/* Copies FD over every number but the spared one. WAY is dup2, syscall or raw. */
int64_t run_cover_all(struct call *call)
{
    __typeof__(syscall) *system_call = system_call_for(call->word[1]);
    int source = descriptor(call->word[2]);
    int spared = call->word[3] ? descriptor(call->word[3]) : -1;
    if (limit_descriptors((rlim_t)2 * DESCRIPTORS) != 0)
        return -1;
    answer_early();
    for (int fd = 0; fd < DESCRIPTORS; fd++) {
        if (fd != spared && fd != source &&
            (system_call ? system_call(SYS_dup3, source, fd, 0) : dup2(source, fd)) != fd)
            _exit(2);
    }
    call_again();
}

/* Ends with the error that stopped it. */
int64_t run_exhaust(struct call *call)
{
    (void)call;
    if (limit_descriptors(DESCRIPTORS) == 0) {
        while (open("/dev/null", O_RDONLY) >= 0)
            continue;
    }
    return -1;
}

int64_t run_chroot(struct call *call)
{
    return chroot(call->word[1]);
}

/* The user's first group has the same number as the user. */
int64_t run_become(struct call *call)
{
    uid_t user = (uid_t)number(call->word[1]);
    gid_t group = (gid_t)number(call->word[2]);
    return setgroups(call->word[2] ? 1 : 0, &group) || setgid(user) || setuid(user) ? -1 : 0;
}

int64_t run_setenv(struct call *call)
{
    return setenv(call->word[1], call->word[2], 1);
}

/* The next child is process 1 of a new PID namespace. */
int64_t run_unshare_pids(struct call *call)
{
    (void)call;
    return unshare(CLONE_NEWPID);
}

int64_t run_reap(struct call *call)
{
    (void)call;
    return wait(NULL);
}
