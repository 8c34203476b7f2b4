/* The puppet's commands for the calls of libx. */
#include "support/puppet/command.h"

#include <errno.h>
#include <grp.h>
#include <mandlock/xenix.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

/* What the latest successful sdget returned. */
static char *segment;

static int64_t run_chsize(struct call *call)
{
    return chsize(descriptor(call->word[1]), (long)number(call->word[2]));
}

static int64_t run_nap(struct call *call)
{
    return nap((long)number(call->word[1]));
}

static int64_t run_open_semaphore(struct call *call)
{
    const char *path = call->word[2];
    int mode = call->word[3] ? (int)number(call->word[3]) : 0666;
    int fd = called(call, "creatsem") ? creatsem(path, mode) : opensem(path);
    return fd < 0 ? fd : name_descriptor(call->word[1], fd);
}

static int64_t run_on_descriptor(struct call *call)
{
    int (*function)(int) = called(call, "waitsem")     ? waitsem
                           : called(call, "nbwaitsem") ? nbwaitsem
                           : called(call, "sigsem")    ? sigsem
                                                       : rdchk;
    return function(descriptor(call->word[1]));
}

static int64_t run_sdget(struct call *call)
{
    int flags = (int)number(call->word[2]);
    int mode = call->word[3] && call->word[4] ? (int)number(call->word[4]) : 0666;
    char *address = call->word[3] ? sdget(call->word[1], flags, (long)number(call->word[3]), mode)
                                  : sdget(call->word[1], flags);
    if ((intptr_t)address == -1)
        return -1;
    segment = address;
    return 0;
}

static int64_t run_on_segment(struct call *call)
{
    int argument = (int)number(call->word[1]);
    if (called(call, "sdenter"))
        return sdenter(segment, argument);
    if (called(call, "sdwaitv"))
        return sdwaitv(segment, argument);
    if (called(call, "sdgetv"))
        return sdgetv(segment);
    return called(call, "sdleave") ? sdleave(segment) : sdfree(segment);
}

static int64_t run_store(struct call *call)
{
    memcpy(segment + number(call->word[1]), call->word[2], strlen(call->word[2]));
    return 0;
}

static int64_t run_load(struct call *call)
{
    const char *bytes = segment + number(call->word[1]);
    for (int i = 0; i < number(call->word[2]); i++)
        call->text[i] = (char)(bytes[i] ? bytes[i] : '0');
    return 0;
}

/* Adds to the segment's first int, under a semaphore if one is named, and else under sdenter. */
static int64_t run_count(struct call *call)
{
    volatile int *counter = (int *)segment;
    int semaphore = call->word[2] ? descriptor(call->word[2]) : -1;
    for (int64_t left = number(call->word[1]); left > 0; left--) {
        if (semaphore < 0 ? sdenter(segment, SD_WRITE) : waitsem(semaphore))
            return -1;
        int seen = *counter;
        usleep(1);
        *counter = seen + 1;
        if (semaphore < 0 ? sdleave(segment) : sigsem(semaphore))
            return -1;
    }
    return *counter;
}

static sigjmp_buf timed_out;

static void jump_to_timed_out(int signal)
{
    siglongjmp(timed_out, signal);
}

/* The old way to limit a wait. The test sends the SIGALRM. */
static int64_t run_waitsem_until_alarm(struct call *call)
{
    if (sigsetjmp(timed_out, 1) != 0) {
        errno = ETIMEDOUT;
        return -1;
    }
    signal(SIGALRM, jump_to_timed_out);
    return waitsem(descriptor(call->word[1]));
}

static int64_t run_limit_file_size(struct call *call)
{
    rlim_t bytes = (rlim_t)number(call->word[1]);
    return setrlimit(RLIMIT_FSIZE, &(struct rlimit){bytes, bytes});
}

static int64_t run_umask(struct call *call)
{
    return umask((mode_t)number(call->word[1]));
}

static int64_t run_become_nobody(struct call *call)
{
    (void)call;
    return setgroups(0, NULL) || setgid(65534) || setuid(65534) ? -1 : 0;
}

const struct command extra_commands[] = {
    {"chsize FD SIZE", run_chsize},
    {"rdchk FD", run_on_descriptor},
    {"nap MILLISECONDS", run_nap},
    {"creatsem NAME PATH [MODE]", run_open_semaphore},
    {"opensem NAME PATH", run_open_semaphore},
    {"waitsem FD", run_on_descriptor},
    {"nbwaitsem FD", run_on_descriptor},
    {"sigsem FD", run_on_descriptor},
    {"waitsem_until_alarm FD", run_waitsem_until_alarm},
    {"sdget PATH FLAGS [SIZE] [MODE]", run_sdget},
    {"sdfree", run_on_segment},
    {"sdenter [FLAGS]", run_on_segment},
    {"sdleave", run_on_segment},
    {"sdgetv", run_on_segment},
    {"sdwaitv VERSION", run_on_segment},
    {"store OFFSET TEXT", run_store},
    {"load OFFSET COUNT", run_load},
    {"count TIMES [SEMAPHORE]", run_count},
    {"limit_file_size BYTES", run_limit_file_size},
    {"umask MASK", run_umask},
    {"become_nobody", run_become_nobody},
    {0},
};
