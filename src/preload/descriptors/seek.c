/* Intercepted to follow the offset, and to take turns at a shared one. */
#include "access/seek.h"
#include "preload/wrap.h"

DEFINE_REAL(int64_t, real_lseek, "lseek64", (int fd, int64_t offset, int whence),
            (fd, offset, whence))

static NEVER_INLINE int64_t seek_with_care(int fd, int64_t offset, int whence)
{
    if (is_registry_descriptor(fd))
        return fail(-EBADF);
    return SEEKING(fd, offset, whence, PEEK(real_lseek)(fd, offset, whence));
}

WRAP(int64_t, lseek64, (int fd, int64_t offset, int whence))
{
    struct descriptor *entry = descriptor_find(fd);
    if (UNLIKELY(!entry || !descriptor_is_private(entry) ||
                 offset_try_take(entry) == OFFSET_IN_USE))
        return seek_with_care(fd, offset, whence);
    int64_t result = PEEK(real_lseek)(fd, offset, whence);
    offset_sought(entry, result);
    return result;
}
ALIAS(llseek, lseek64);

#if HAS_NARROW_OFFSETS
WRAP_NARROW(plain_offset, lseek, lseek64, (int fd, plain_offset offset, int whence))
{
    int64_t result = wrap_lseek64(fd, offset, whence);
    return result > INT32_MAX ? fail(-EOVERFLOW) : (plain_offset)result;
}
ALIAS_NARROW(__lseek, lseek);
#else
ALIAS(lseek, lseek64);
ALIAS(__lseek, lseek64);
#endif
