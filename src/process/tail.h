/*
 * An append or a resize finds its bytes from the size of the file. A tail is an entry that makes
 * other writers past some point wait, so that the size stays put between the check and the call.
 */
#ifndef MANDLOCK_PROCESS_TAIL_H
#define MANDLOCK_PROCESS_TAIL_H

#include "process/obstacle.h"

/* The tail was not had, or was lost: look at the size again. */
#define MOVED 3

/* Publishes the tail as call->claim. Returns 0, BLOCKED, MOVED or DAMAGED. */
int tail_take(const struct inquiry *inquiry, struct file_id file, int64_t from,
              struct obstacle *obstacle);

/* Asked after announcing: either this sees a revocation, or the revoker sees the announcement. */
bool tail_was_revoked(const struct call *call);

/*
 * Takes away a tail that has stood for long, where that is safe, so that a suspended process does
 * not stop every append. `size` is the file's. Returns whether it did.
 */
bool tail_revoke(struct call *call, struct file_id file, int64_t size);

#endif
