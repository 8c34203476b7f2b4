/* A seek takes its turn at a shared offset, or it could move a checked transfer onto a lock. */
#ifndef MANDLOCK_AGENT_SECCOMP_SEEK_H
#define MANDLOCK_AGENT_SECCOMP_SEEK_H

#include "agent/seccomp/thread.h"

int64_t seek_handle(struct remote_thread *thread, enum syscall_name name);

#endif
