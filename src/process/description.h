/*
 * Only the kernel knows when an open file description is closed for the last time, and who has
 * it. So a registry entry for a flock or an OFD lock is a reason to ask, not an answer.
 */
#ifndef MANDLOCK_PROCESS_DESCRIPTION_H
#define MANDLOCK_PROCESS_DESCRIPTION_H

#include "process/call.h"
#include "process/kernel.h"

enum verdict {
    VERDICT_STOPS,     /* a description that this process lacks holds a lock in the way */
    VERDICT_PASSES,    /* none does */
    VERDICT_STALE,     /* none does, and the entry stands for nothing */
    VERDICT_UNKNOWN,   /* the kernel cannot be asked */
    VERDICT_UNSETTLED, /* nor can it until somebody's call on the file's flocks has ended */
};

/* `wanted` is shared for a read and exclusive for a write. fd is open on the entry's file. */
enum verdict description_verdict(struct call *call, int fd, const struct lock *entry,
                                 struct range range, enum strength wanted);

/*
 * The kernel has granted call->subject, so entries that conflict with it stand for nothing.
 * Left there, they could make a deadlock cycle that does not exist.
 */
void description_clear_displaced(struct call *call);

/* Whether a description that this process has open holds that lock. */
bool description_is_ours(struct file_id file, enum lock_kind kind, struct range range);

/* The flock of fd's own description, if /proc can tell. */
bool description_flock(int fd, enum strength *strength);

#endif
