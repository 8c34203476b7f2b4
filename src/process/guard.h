/* Holds a kernel lock for the length of a transfer, to obey locks that only the kernel knows. */
#ifndef MANDLOCK_PROCESS_GUARD_H
#define MANDLOCK_PROCESS_GUARD_H

#include "process/descriptor.h"
#include "process/obstacle.h"

/*
 * Guards the range. Any bytes after it, up to `reach`, are guarded against exclusive locks only.
 * The call has announced all of them as LINE_GUARDED. Returns 0 or BLOCKED; either way,
 * guard_lift follows.
 */
int guard_place(struct call *call, const struct identity *identity, enum strength strength,
                struct range range, int64_t reach, struct obstacle *obstacle);

void guard_lift(struct call *call);

#endif
