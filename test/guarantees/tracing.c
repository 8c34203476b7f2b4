#include "tracing.h"

#include "support/puppet/protocol.h"

#include <linux/futex.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>

static bool is_transfer(uint64_t call)
{
    static const uint64_t transfers[] = {SYS_read,    SYS_readv,   SYS_pread64, SYS_preadv,
                                         SYS_preadv2, SYS_write,   SYS_writev,  SYS_pwrite64,
                                         SYS_pwritev, SYS_pwritev2};
    for (size_t i = 0; i < COUNT(transfers); i++)
        if (call == transfers[i])
            return true;
    return false;
}

static bool is_data(const struct puppet *who, int fd)
{
    struct stat used, data;
    return stat(text_of("/proc/%d/fd/%d", who->pid, fd), &used) == 0 && stat("data", &data) == 0 &&
           used.st_dev == data.st_dev && used.st_ino == data.st_ino;
}

static void await_stop(pid_t thread)
{
    int status = 0;
    assert_int_equal(waitpid(thread, &status, __WALL), thread);
    assert_true(WIFSTOPPED(status));
}

void hold_thread(pid_t thread)
{
    if (ptrace(PTRACE_SEIZE, thread, NULL, PTRACE_O_TRACESYSGOOD) != 0)
        skip();
    assert_return_code(ptrace(PTRACE_INTERRUPT, thread, NULL, NULL), errno);
    await_stop(thread);
}

bool reaches_next_call(pid_t thread, struct __ptrace_syscall_info *call)
{
    do {
        int status = 0;
        ptrace(PTRACE_SYSCALL, thread, NULL, NULL);
        assert_int_equal(waitpid(thread, &status, __WALL), thread);
        if (!WIFSTOPPED(status))
            return false;
        call->op = PTRACE_SYSCALL_INFO_NONE;
        if (ptrace(PTRACE_GET_SYSCALL_INFO, thread, sizeof *call, call) < 0 && errno != ESRCH)
            skip();
    } while (call->op != PTRACE_SYSCALL_INFO_ENTRY);
    return true;
}

static struct __ptrace_syscall_info run_to_next_call(const struct puppet *who)
{
    struct __ptrace_syscall_info call = {0};
    assert_true(reaches_next_call(who->tid, &call));
    return call;
}

bool hold_at_next_call(struct puppet *who)
{
    return run_to_next_call(who).entry.nr != SYS_sendto;
}

void hold_at_next_transfer(struct puppet *who)
{
    struct __ptrace_syscall_info call;
    int64_t began = clock_ms();
    do {
        call = run_to_next_call(who);
        if (call.entry.nr == SYS_sendto || clock_ms() - began > PATIENCE_MS)
            fail_at(HERE, "`%s` came to no transfer", who->command);
    } while (!is_transfer(call.entry.nr) || !is_data(who, (int)call.entry.args[0]));
}

void hold_at_next_use(struct puppet *who, long number)
{
    struct __ptrace_syscall_info call;
    do {
        call = run_to_next_call(who);
        if (call.entry.nr == SYS_sendto)
            fail_at(HERE, "`%s` made no system call %ld", who->command, number);
    } while (call.entry.nr != (uint64_t)number || !is_data(who, (int)call.entry.args[0]));
}

long hold_at_next_among(struct puppet *who, const long *numbers)
{
    for (;;) {
        struct __ptrace_syscall_info info = run_to_next_call(who);
        /* The library also tries pointers with a futex call. */
        bool naps = info.entry.nr == SYS_futex && (int)info.entry.args[1] == FUTEX_WAIT;
        long call = naps ? NAP : (long)info.entry.nr;
        if (call == SYS_sendto)
            fail_at(HERE, "`%s` made no system call %ld", who->command, numbers[0]);
        for (const long *number = numbers; *number >= 0; number++)
            if (call == *number)
                return call;
    }
}

void begin_held(struct puppet *who, const char *command)
{
    hold_thread(who->tid);

    /* As begin() does, but the puppet has to be taken as far as saying that it has begun. */
    char begun[sizeof MESSAGE_BEGUN];
    who->command = command;
    who->log_offset = file_size("log");
    assert_return_code(send(who->channel, command, strlen(command), MSG_NOSIGNAL), errno);
    while (hold_at_next_call(who))
        continue;
    assert_return_code(ptrace(PTRACE_SYSCALL, who->tid, NULL, NULL), errno);
    await_stop(who->tid);
    assert_int_equal(recv(who->channel, begun, sizeof begun, 0), strlen(MESSAGE_BEGUN));
}

void let_go(struct puppet *who)
{
    assert_return_code(ptrace(PTRACE_DETACH, who->tid, NULL, NULL), errno);
}
