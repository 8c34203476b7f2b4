#include "preload/io/transfer.h"
#include "preload/supervised/past_agent.h"

TRANSFER_AT_OFFSET(write, ACTION_WRITE, const void *)
ALIAS(__write, write);

TRANSFER_AT_POSITION(pwrite, ACTION_WRITE, const void *)
ALIAS(__pwrite64, pwrite64);

__attribute__((constructor)) static void go_past_agent(void)
{
    if (!past_agent_applies())
        return;
    REPLACE_LIBC(real_write, "write", past_agent_write);
    REPLACE_LIBC(real_pwrite, "pwrite64", past_agent_pwrite);
}

WRAP(ssize_t, writev, (int fd, const struct iovec *vector, int count))
{
    if (descriptor_is_unchecked(fd))
        return REAL(writev)(fd, vector, count);
    return CHECKED_ACCESS(operand_at_offset(fd, ACTION_WRITE, vector_length(fd, vector, count)),
                          REAL(writev)(fd, vector, count));
}

WRAP(ssize_t, pwritev64, (int fd, const struct iovec *vector, int count, int64_t position))
{
    return CHECKED_ACCESS(operand_at(fd, ACTION_WRITE, vector_length(fd, vector, count), position),
                          REAL64(pwritev)(fd, vector, count, position));
}

typedef ssize_t flagged_write(int fd, const struct iovec *vector, int count, int64_t position,
                              int flags);

WRAP(ssize_t, pwritev64v2,
     (int fd, const struct iovec *vector, int count, int64_t position, int flags))
{
    return CHECKED_ACCESS(
        operand_with_flags(fd, ACTION_WRITE, vector_length(fd, vector, count), position, flags),
        REAL_AS(flagged_write, "pwritev64v2")(fd, vector, count, position, flags));
}

#if HAS_NARROW_OFFSETS
WRAP_NARROW(ssize_t, pwrite, pwrite64,
            (int fd, const void *buffer, size_t length, plain_offset position))
{
    return wrap_pwrite64(fd, buffer, length, position);
}

WRAP_NARROW(ssize_t, pwritev, pwritev64,
            (int fd, const struct iovec *vector, int count, plain_offset position))
{
    return wrap_pwritev64(fd, vector, count, position);
}

WRAP_NARROW(ssize_t, pwritev2, pwritev64v2,
            (int fd, const struct iovec *vector, int count, plain_offset position, int flags))
{
    return wrap_pwritev64v2(fd, vector, count, position, flags);
}
#else
ALIAS(pwrite, pwrite64);
ALIAS(pwritev, pwritev64);
ALIAS(pwritev2, pwritev64v2);
#endif
