/* What the agent does with one blocked call. */
#ifndef MANDLOCK_AGENT_SECCOMP_DISPATCH_H
#define MANDLOCK_AGENT_SECCOMP_DISPATCH_H

#include "agent/seccomp/listener.h"

int64_t dispatch(const struct notification *notification);

#endif
