#include "preload/io/vector.h"

#include "process/descriptor.h"
#include "sys/calls.h"
#include "sys/memory.h"

#include <limits.h>

#define MOST_VECTORS 1024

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
