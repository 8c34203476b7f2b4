/* Which files have a flock or an open file description lock, from the kernel's list of all locks.
 */
#ifndef MANDLOCK_SYS_LOCK_LIST_H
#define MANDLOCK_SYS_LOCK_LIST_H

#include <stdbool.h>
#include <stdint.h>

/*
 * On true, it has visited every listed lock that stood throughout the call, some more than once.
 * The first read can take some milliseconds.
 */
bool lock_list_read(void (*visit)(uint64_t inode, void *context), void *context);

#endif
