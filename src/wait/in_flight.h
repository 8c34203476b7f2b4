/* Waits for other threads' calls that were already under way. */
#ifndef MANDLOCK_WAIT_IN_FLIGHT_H
#define MANDLOCK_WAIT_IN_FLIGHT_H

#include "conflict/conflict.h"

/*
 * After publishing a pending lock: waits a few milliseconds for I/O that it would have stopped.
 * Returns CLEAR, BLOCKED or STALLED.
 */
int wait_for_io(struct call *call, int fd, const struct lock *lock, struct conflict *conflict);

/*
 * The kernel keeps one set of record locks for a whole process, so calls that change it on the
 * same bytes go in turn; so do transfer locks that the kernel would refuse each other.
 * Call after announcing. Returns CLEAR or BLOCKED.
 */
int wait_for_turn(struct call *call, struct file_id file, struct conflict *conflict);

#endif
