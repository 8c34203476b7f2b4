/*
 * Only the kernel knows when an open file description is closed for the last time, and who has
 * it. So a registry entry for a flock or an OFD lock is a reason to ask, not an answer.
 */
#ifndef MANDLOCK_CONFLICT_DESCRIPTION_H
#define MANDLOCK_CONFLICT_DESCRIPTION_H

#include "conflict/verdict.h"
#include "process/call.h"
#include "process/kernel_lock.h"

/* `wanted` is shared for a read and exclusive for a write. fd is open on the entry's file. */
enum verdict description_verdict(struct call *call, int fd, const struct lock *entry,
                                 struct range range, enum strength wanted);

/* Whether a description that this process has open holds that lock. */
bool description_is_ours(struct file_id file, enum lock_kind kind, struct range range);

#endif
