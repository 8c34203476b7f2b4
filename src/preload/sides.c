#include "preload/sides.h"

#include "sys/calls.h"

#include <limits.h>

#define MOST_VECTORS 1024

/* Not all of these are in every C library's headers. */
enum {
    RW_NOWAIT = 0x08,
    RW_APPEND = 0x10,
    RW_NOAPPEND = 0x20
};
enum {
    KEEP_SIZE = 0x01,
    PUNCH_HOLE = 0x02,
    COLLAPSE_RANGE = 0x08,
    ZERO_RANGE = 0x10,
    INSERT_RANGE = 0x20,
    WRITE_ZEROES = 0x80
};

uint64_t vector_length(int fd, const struct iovec *vector, int count)
{
    if (descriptor_is_unchecked(fd) || count < 0 || count > MOST_VECTORS ||
        !sys_readable(vector, (size_t)count * sizeof *vector))
        return 0;
    uint64_t length = 0;
    for (int i = 0; i < count; i++) {
        if (vector[i].iov_len > SSIZE_MAX)
            return 0;
        /* The kernel shortens a long total; it does not reject it. */
        length += vector[i].iov_len < INT32_MAX ? vector[i].iov_len : INT32_MAX;
    }
    return length;
}

struct side side_with_flags(int fd, enum action action, uint64_t length, int64_t position,
                            int flags)
{
    struct side side =
        position == -1 ? side_at_offset(fd, action, length) : side_at(fd, action, length, position);
    side.waiting = flags & RW_NOWAIT ? WAITS_NEVER : WAITS_AS_OPENED;
    if (action == ACTION_WRITE && flags & (RW_APPEND | RW_NOAPPEND))
        side.appending = flags & RW_APPEND ? APPENDS_ALWAYS : APPENDS_NEVER;
    return side;
}

struct side side_of_allocation(int fd, int mode, int64_t start, int64_t length)
{
    struct side side = side_at(fd, ACTION_WRITE, 0, 0);
    side.appending = APPENDS_NEVER;
    int64_t end;
    struct stat status;
    if (start < 0 || length <= 0 || __builtin_add_overflow(start, length, &end) ||
        sys_fstat(fd, &status) != 0)
        return side;

    if (mode & (COLLAPSE_RANGE | INSERT_RANGE)) {
        side = side_of_resize(fd, start);
        side.length = mode & INSERT_RANGE ? (uint64_t)length : 0;
        return side;
    }
    int64_t first = mode & (PUNCH_HOLE | ZERO_RANGE | WRITE_ZEROES) ? start : end;
    if (!(mode & KEEP_SIZE) && status.st_size < first)
        first = status.st_size;
    side.position = first;
    side.length = (uint64_t)(end - first);
    return side;
}
