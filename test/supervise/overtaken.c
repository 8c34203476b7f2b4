/* The agent is held before each of its system calls in turn, while the file grows and is locked. */
#include "guarantees/tracing.h"

#include <glob.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define LOCK_START (DATA_SIZE + 2)

static const char *first_line(const char *directory, const char *name)
{
    static char line[256];
    FILE *file = fopen(text_of("%s/%s", directory, name), "r");
    bool has_line = file && fgets(line, sizeof line, file);
    if (file)
        fclose(file);
    return has_line ? line : "";
}

/* The agent is an orphan that this process has adopted, or under Yama the child of mandlock-run. */
static bool is_agent_of(const struct program *program, const char *process)
{
    const char *name = strstr(first_line(process, "stat"), "(mandlock-agent)");
    long parent = name ? strtol(name + strlen("(mandlock-agent) S "), NULL, 10) : 0;
    return parent == getpid() || parent == program->pid;
}

/* The agent's thread that waits for the next call, or 0. */
static pid_t receiver_of(const struct program *program)
{
    glob_t processes, threads;
    pid_t found = 0;
    assert_int_equal(glob("/proc/[0-9]*", 0, NULL, &processes), 0);
    for (char **process = processes.gl_pathv; *process; process++) {
        if (!is_agent_of(program, *process) ||
            glob(text_of("%s/task/*", *process), 0, NULL, &threads) != 0)
            continue;
        for (char **thread = threads.gl_pathv; *thread; thread++) {
            if (strtol(first_line(*thread, "syscall"), NULL, 10) == SYS_ioctl)
                found = (pid_t)strtol(strrchr(*thread, '/') + 1, NULL, 10);
        }
        globfree(&threads);
    }
    globfree(&processes);
    return found;
}

/* Returns whether it has come to its answer. It ends instead if another thread took the call. */
static bool answers_within(pid_t agent, int calls)
{
    struct __ptrace_syscall_info call;
    for (int i = 0; i <= calls && reaches_next_call(agent, &call);) {
        /* Those by which it wakes its other threads come and go. */
        i += call.entry.nr != SYS_write && call.entry.nr != SYS_futex;
        if (call.entry.nr == SYS_ioctl &&
            (uint32_t)call.entry.args[1] == (uint32_t)SECCOMP_IOCTL_NOTIF_SEND)
            return true;
    }
    return false;
}

static void await_end_or_sleep(const struct program *program, off_t log_offset)
{
    for (int64_t began = clock_ms();
         thread_state(program->pid) != 'Z' && !log_has(log_offset, "wait", 0);)
        assert_true(still_patient(began));
}

static void no_lock_is_breached(void **state)
{
    int status = 0;
    waitpid(shell_as(FORBID " listener true", .outside = true)->pid, &status, 0);
    if (status != 0)
        skip();

    struct puppet *rival = puppet_with("wait=0");
    int granted = 0;
    for (int calls = 0, is_last = false; !is_last; calls++) {
        ok(rival, "ftruncate data %d", DATA_SIZE);
        struct program *program =
            shell(text_of("exec %s run --supervise %s open read 0 1 stop %s 2>&1", MANDLOCK, STEPS,
                          (const char *)*state));
        pid_t agent = 0;
        for (int64_t began = clock_ms();
             thread_state(program->pid) != 'T' || !(agent = receiver_of(program));)
            assert_true(still_patient(began));
        hold_thread(agent);
        kill(program->pid, SIGCONT);
        is_last = answers_within(agent, calls);

        outcome_of(begin(rival, "pwrite data %d more", DATA_SIZE));
        bool has_lock = !outcome_of(begin(rival, "locking data LK_NBLCK %d 0", LOCK_START)).error;
        off_t size = file_size("data"), log_offset = file_size("log");
        if (ptrace(PTRACE_DETACH, agent, NULL, NULL) != 0)
            waitpid(agent, NULL, __WALL);
        await_end_or_sleep(program, log_offset);
        if (has_lock && size > LOCK_START && file_size("data") != size)
            fail_at(HERE, "held after %d calls, the agent let a locked file be resized", calls);
        granted += has_lock && size > LOCK_START;

        ok(rival, "locking data LK_UNLCK 0 0");
        assert_int_equal(waitpid(program->pid, &status, 0), program->pid);
        for (int64_t began = clock_ms(); receiver_of(program);)
            assert_true(still_patient(began));
    }
    assert_true(granted > 1);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        SCENARIO_WITH(no_lock_is_breached, "truncate", "truncate 500"),
        SCENARIO_WITH(no_lock_is_breached, "ftruncate", "resize 500"),
        SCENARIO_WITH(no_lock_is_breached, "O_TRUNC", "empty"),
        SCENARIO_WITH(no_lock_is_breached, "append", "append"),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
