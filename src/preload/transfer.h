/* The four busiest calls, which try the quick gate first. */
#ifndef MANDLOCK_PRELOAD_TRANSFER_H
#define MANDLOCK_PRELOAD_TRANSFER_H

#include "preload/sides.h"
#include "preload/wrap.h"
#include "process/quick.h"

/* Three functions each, so that a pipe's transfer pays for no stack frame, nor a file's for the
 * gate's. */
#define TRANSFER_AT_OFFSET(name, action, buffer_type)                                              \
    static NEVER_INLINE ssize_t name##_gated(int fd, buffer_type buffer, size_t length)            \
    {                                                                                              \
        return THROUGH_GATE(side_at_offset(fd, action, length), REAL(name)(fd, buffer, length));   \
    }                                                                                              \
    static NEVER_INLINE ssize_t name##_file(int fd, buffer_type buffer, size_t length)             \
    {                                                                                              \
        struct descriptor *entry = descriptor_find(fd);                                            \
        int64_t offset;                                                                            \
        if (UNLIKELY(!entry || !quick_enter(entry, fd, action, length, &offset)))                  \
            return name##_gated(fd, buffer, length);                                               \
        ssize_t result = REAL(name)(fd, buffer, length);                                           \
        offset_advance(entry, offset, result);                                                     \
        quick_leave();                                                                             \
        return result;                                                                             \
    }                                                                                              \
    WRAP(ssize_t, name, (int fd, buffer_type buffer, size_t length))                               \
    {                                                                                              \
        return descriptor_is_unchecked(fd) ? REAL(name)(fd, buffer, length)                        \
                                           : name##_file(fd, buffer, length);                      \
    }

#define TRANSFER_AT_POSITION(name, action, buffer_type)                                            \
    static NEVER_INLINE ssize_t name##_gated(int fd, buffer_type buffer, size_t length,            \
                                             int64_t position)                                     \
    {                                                                                              \
        return THROUGH_GATE(side_at(fd, action, length, position),                                 \
                            REAL64(name)(fd, buffer, length, position));                           \
    }                                                                                              \
    WRAP(ssize_t, name##64, (int fd, buffer_type buffer, size_t length, int64_t position))         \
    {                                                                                              \
        struct descriptor *entry = descriptor_find(fd);                                            \
        if (UNLIKELY(!entry || !quick_enter_at(entry, action, position, length)))                  \
            return name##_gated(fd, buffer, length, position);                                     \
        ssize_t result = REAL64(name)(fd, buffer, length, position);                               \
        quick_leave();                                                                             \
        return result;                                                                             \
    }

#endif
