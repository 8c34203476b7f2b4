/* Intercepted only to follow the offset. */
#include "preload/wrap.h"
#include "process/offset.h"

WRAP(int64_t, lseek64, (int fd, int64_t offset, int whence))
{
    return SEEKING(fd, REAL64(lseek)(fd, offset, whence));
}
ALIAS(llseek, lseek64);

#if HAS_NARROW_OFFSETS
WRAP(plain_offset, lseek, (int fd, plain_offset offset, int whence))
{
    int64_t result = wrap_lseek64(fd, offset, whence);
    return result > INT32_MAX ? fail(-EOVERFLOW) : (plain_offset)result;
}
ALIAS(__lseek, lseek);
#else
ALIAS(lseek, lseek64);
ALIAS(__lseek, lseek64);
#endif
