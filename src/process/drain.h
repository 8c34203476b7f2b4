/* Waits for other threads' calls that were already under way. */
#ifndef MANDLOCK_PROCESS_DRAIN_H
#define MANDLOCK_PROCESS_DRAIN_H

#include "process/obstacle.h"

/* BLOCKED, by a thread that is stopped or asleep in a handler: keeping the claim helps nobody. */
#define STALLED 2

/*
 * After publishing a claim: waits a few milliseconds for I/O that it would have stopped.
 * Returns 0, BLOCKED or STALLED.
 */
int drain(struct call *call, int fd, const struct lock *claim, struct obstacle *obstacle);

/*
 * The kernel keeps one set of record locks for a whole process, so calls that change it on the
 * same bytes go in turn; so do guarded transfers that the kernel would refuse each other.
 * Call after announcing. Returns 0 or BLOCKED.
 */
int drain_earlier_turns(struct call *call, struct file_id file, struct obstacle *obstacle);

#endif
