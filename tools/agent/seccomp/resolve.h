/* Finds the file that a name means to another thread. */
#ifndef MANDLOCK_AGENT_SECCOMP_RESOLVE_H
#define MANDLOCK_AGENT_SECCOMP_RESOLVE_H

#include "agent/decode.h"
#include "agent/task.h"

/* For an open or a truncate. Returns an O_PATH descriptor, or a negative errno. */
int resolve_name(const struct task *task, const struct decoded *decoded);

#endif
