/* Holding a puppet still with ptrace just before a system call, so that a race can be staged. */
#ifndef MANDLOCK_TEST_GUARANTEES_TRACING_H
#define MANDLOCK_TEST_GUARANTEES_TRACING_H

#include "support/scenario.h"

#include <sys/ptrace.h>

/* Skips the test where ptrace is forbidden. */
void hold_thread(pid_t thread);

/* Lets a held thread run until then. False if it ends first. */
bool reaches_next_call(pid_t thread, struct __ptrace_syscall_info *call);

/* Like begin(), but the puppet goes no further. */
void begin_held(struct puppet *who, const char *command);

/* False if the command is over, and the next call is the one that sends its outcome. */
bool hold_at_next_call(struct puppet *who);

/* After mandlock has checked a read or write of "data", and before the kernel starts it. */
void hold_at_next_transfer(struct puppet *who);

/* Before its next system call of this number on "data". */
void hold_at_next_use(struct puppet *who, long number);

/* In place of a system call's number: the library waits for somebody. */
#define NAP 100000

/* Before the next of these system calls, on any file. Returns which it is. */
#define hold_at_next_of(who, ...) hold_at_next_among(who, (const long[]){__VA_ARGS__, -1})
long hold_at_next_among(struct puppet *who, const long *numbers);

void let_go(struct puppet *who);

#endif
