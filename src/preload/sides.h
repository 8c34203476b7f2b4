/* What each kind of call touches, from its arguments. The wrappers and syscall() share these. */
#ifndef MANDLOCK_PRELOAD_SIDES_H
#define MANDLOCK_PRELOAD_SIDES_H

#include "process/gate.h"

#include <sys/uio.h>

static inline struct side side_at_offset(int fd, enum action action, uint64_t length)
{
    return (struct side){.fd = fd, .action = action, .placement = AT_OFFSET, .length = length};
}

static inline struct side side_at(int fd, enum action action, uint64_t length, int64_t position)
{
    return (struct side){.fd = fd,
                         .action = action,
                         .placement = AT_POSITION,
                         .position = position,
                         .length = length};
}

static inline struct side side_of_resize(int fd, int64_t size)
{
    return (struct side){
        .fd = fd, .action = ACTION_WRITE, .placement = AT_NEW_SIZE, .position = size};
}

/* 0, which never waits, if the kernel will reject the vector. */
uint64_t vector_length(int fd, const struct iovec *vector, int count);

/* preadv2 and pwritev2, where position -1 means the offset. */
struct side side_with_flags(int fd, enum action action, uint64_t length, int64_t position,
                            int flags);

struct side side_of_allocation(int fd, int mode, int64_t start, int64_t length);

#endif
