#ifndef MANDLOCK_PRELOAD_PROCESSES_SECCOMP_H
#define MANDLOCK_PRELOAD_PROCESSES_SECCOMP_H

/* Makes the system call seccomp or prctl, and notes a filter or a name that it sets. */
long control_process(long number, long a, long b, long c, long d, long e);

#endif
