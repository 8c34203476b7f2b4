/* The gate for calls that change a file by name: truncate, and opens that truncate. */
#ifndef MANDLOCK_PROCESS_NAMED_H
#define MANDLOCK_PROCESS_NAMED_H

#include "process/gate.h"

#include <fcntl.h>

/* Our descriptors go at or above this, so that the real open gets the lowest free number. */
#define OUT_OF_THE_WAY 64

struct named_access {
    struct side side;
    struct stat status;
    struct call *pin;
    int own_fd;      /* opened to ask the kernel with, or -1 */
    bool is_missing; /* no file has the name */
};

static inline bool open_truncates(int flags)
{
    return flags & O_TRUNC && !(flags & (O_PATH | O_DIRECTORY)) &&
           (flags & (O_CREAT | O_EXCL)) != (O_CREAT | O_EXCL);
}

/* Neither sleeps on a lock. Results are as for gate_enter; on 0, named_leave follows. */
int named_enter_truncate(struct named_access *access, const char *path, int64_t size);
int named_enter_open(struct named_access *access, int directory, const char *path, int flags,
                     bool is_for_child);

/* `opened` is a descriptor that the real call returned, or -1. */
void named_leave(struct named_access *access, int opened);

#endif
