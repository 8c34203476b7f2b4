/* What the exported calls of libx share. Inside, errors are negative errno values. */
#ifndef MANDLOCK_XENIX_ENTRY_H
#define MANDLOCK_XENIX_ENTRY_H

#include <errno.h>

#define XENIX_CALL __attribute__((visibility("default")))

/* From the C library's way of reporting an error to ours. */
static inline int checked(int result)
{
    return result < 0 ? -errno : result;
}

/* And back. */
static inline int reported(int result)
{
    if (result >= 0)
        return result;
    errno = -result;
    return -1;
}

#endif
