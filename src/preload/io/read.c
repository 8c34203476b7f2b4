#include "preload/io/transfer.h"
#include "preload/supervised/past_agent.h"

#include <mandlock/mandlock.h>

TRANSFER_AT_OFFSET(read, ACTION_READ, void *)
ALIAS(__read, read);

TRANSFER_AT_POSITION(pread, ACTION_READ, void *)
ALIAS(__pread64, pread64);

__attribute__((constructor)) static void go_past_agent(void)
{
    if (!past_agent_applies())
        return;
    REPLACE_LIBC(real_read, "read", past_agent_read);
    REPLACE_LIBC(real_pread, "pread64", past_agent_pread);
}

WRAP(ssize_t, readv, (int fd, const struct iovec *vector, int count))
{
    if (descriptor_is_unchecked(fd))
        return REAL(readv)(fd, vector, count);
    return CHECKED_ACCESS(operand_at_offset(fd, ACTION_READ, vector_length(fd, vector, count)),
                          REAL(readv)(fd, vector, count));
}

WRAP(ssize_t, preadv64, (int fd, const struct iovec *vector, int count, int64_t position))
{
    return CHECKED_ACCESS(operand_at(fd, ACTION_READ, vector_length(fd, vector, count), position),
                          REAL64(preadv)(fd, vector, count, position));
}

typedef ssize_t flagged_read(int fd, const struct iovec *vector, int count, int64_t position,
                             int flags);

WRAP(ssize_t, preadv64v2,
     (int fd, const struct iovec *vector, int count, int64_t position, int flags))
{
    return CHECKED_ACCESS(
        operand_with_flags(fd, ACTION_READ, vector_length(fd, vector, count), position, flags),
        REAL_AS(flagged_read, "preadv64v2")(fd, vector, count, position, flags));
}

#if HAS_NARROW_OFFSETS
WRAP_NARROW(ssize_t, pread, pread64, (int fd, void *buffer, size_t length, plain_offset position))
{
    return wrap_pread64(fd, buffer, length, position);
}

WRAP_NARROW(ssize_t, preadv, preadv64,
            (int fd, const struct iovec *vector, int count, plain_offset position))
{
    return wrap_preadv64(fd, vector, count, position);
}

WRAP_NARROW(ssize_t, preadv2, preadv64v2,
            (int fd, const struct iovec *vector, int count, plain_offset position, int flags))
{
    return wrap_preadv64v2(fd, vector, count, position, flags);
}
#else
ALIAS(pread, pread64);
ALIAS(preadv, preadv64);
ALIAS(preadv2, preadv64v2);
#endif

EXPORT int mandlock_read_would_wait(int fildes)
{
    int saved_errno = errno;
    struct operand next_byte = operand_at_offset(fildes, ACTION_READ, 1);
    next_byte.waiting = WAITS_NEVER;
    bool would_wait = CHECKED_ACCESS(next_byte, 0) != 0 && errno == EAGAIN;
    errno = saved_errno;
    return would_wait;
}

/* What fortified programs call. An overflow is the C library's to report. */
static void check_room(size_t length, size_t room)
{
    if (length > room)
        REAL_AS(__typeof__(void(void)), "__chk_fail")();
}

WRAP(ssize_t, __read_chk, (int fd, void *buffer, size_t length, size_t room))
{
    check_room(length, room);
#if defined(__GLIBC__) && __GLIBC_MINOR__ < 36
    /* There it may be no cancellation point, unlike read. */
    return CHECKED_ACCESS(
        operand_at_offset(fd, ACTION_READ, length),
        REAL_AS(__typeof__(wrap___read_chk), "__read_chk")(fd, buffer, length, room));
#else
    return wrap_read(fd, buffer, length);
#endif
}

WRAP(ssize_t, __pread64_chk, (int fd, void *buffer, size_t length, int64_t position, size_t room))
{
    check_room(length, room);
    return wrap_pread64(fd, buffer, length, position);
}

WRAP(ssize_t, __pread_chk,
     (int fd, void *buffer, size_t length, plain_offset position, size_t room))
{
    return wrap___pread64_chk(fd, buffer, length, position, room);
}
