/*
 * The four busiest calls, which try the quick gate first. Every step that is not the usual one is
 * a jump to another function, so that the usual one has no registers to save.
 */
#ifndef MANDLOCK_PRELOAD_TRANSFER_H
#define MANDLOCK_PRELOAD_TRANSFER_H

#include "preload/sides.h"
#include "preload/wrap.h"
#include "process/quick.h"

#define TRANSFER_AT_OFFSET(name, action, buffer_type)                                              \
    DEFINE_REAL(ssize_t, real_##name, #name, (int fd, buffer_type buffer, size_t length),          \
                (fd, buffer, length))                                                              \
    static NEVER_INLINE ssize_t name##_gated(int fd, buffer_type buffer, size_t length)            \
    {                                                                                              \
        return THROUGH_GATE(side_at_offset(fd, action, length),                                    \
                            PEEK(real_##name)(fd, buffer, length));                                \
    }                                                                                              \
    ALWAYS_INLINE ssize_t name##_admitted(int fd, buffer_type buffer, size_t length,               \
                                          struct descriptor *entry, int64_t offset)                \
    {                                                                                              \
        ssize_t result = PEEK(real_##name)(fd, buffer, length);                                    \
        offset_advance(entry, offset, result);                                                     \
        quick_leave();                                                                             \
        return result;                                                                             \
    }                                                                                              \
    static NEVER_INLINE ssize_t name##_searched(int fd, buffer_type buffer, size_t length,         \
                                                struct descriptor *entry, int64_t offset)          \
    {                                                                                              \
        if (LIKELY(quick_search(entry, PEEK(entry->was_sought))))                                  \
            return name##_admitted(fd, buffer, length, entry, offset);                             \
        offset_put(entry, offset);                                                                 \
        quick_leave();                                                                             \
        return name##_gated(fd, buffer, length);                                                   \
    }                                                                                              \
    static NEVER_INLINE ssize_t name##_file(int fd, buffer_type buffer, size_t length,             \
                                            struct descriptor *entry)                              \
    {                                                                                              \
        int64_t offset;                                                                            \
        enum quick quick = quick_enter(entry, fd, action, length, &offset);                        \
        if (LIKELY(quick == QUICK_CLEAR))                                                          \
            return name##_admitted(fd, buffer, length, entry, offset);                             \
        return quick ? name##_searched(fd, buffer, length, entry, offset)                          \
                     : name##_gated(fd, buffer, length);                                           \
    }                                                                                              \
    WRAP(ssize_t, name, (int fd, buffer_type buffer, size_t length))                               \
    {                                                                                              \
        struct descriptor *entry = descriptor_find(fd);                                            \
        if (UNLIKELY(!entry))                                                                      \
            return name##_gated(fd, buffer, length);                                               \
        return PEEK(entry->state) & FD_UNCHECKED ? PEEK(real_##name)(fd, buffer, length)           \
                                                 : name##_file(fd, buffer, length, entry);         \
    }

#define TRANSFER_AT_POSITION(name, action, buffer_type)                                            \
    DEFINE_REAL(ssize_t, real_##name, #name LARGE_NAME("", "64"),                                  \
                (int fd, buffer_type buffer, size_t length, int64_t position),                     \
                (fd, buffer, length, position))                                                    \
    static NEVER_INLINE ssize_t name##_gated(int fd, buffer_type buffer, size_t length,            \
                                             int64_t position)                                     \
    {                                                                                              \
        return THROUGH_GATE(side_at(fd, action, length, position),                                 \
                            PEEK(real_##name)(fd, buffer, length, position));                      \
    }                                                                                              \
    ALWAYS_INLINE ssize_t name##_admitted(int fd, buffer_type buffer, size_t length,               \
                                          int64_t position)                                        \
    {                                                                                              \
        ssize_t result = PEEK(real_##name)(fd, buffer, length, position);                          \
        quick_leave();                                                                             \
        return result;                                                                             \
    }                                                                                              \
    static NEVER_INLINE ssize_t name##_searched(int fd, buffer_type buffer, size_t length,         \
                                                int64_t position)                                  \
    {                                                                                              \
        if (LIKELY(quick_search(descriptor_find(fd), true)))                                       \
            return name##_admitted(fd, buffer, length, position);                                  \
        quick_leave();                                                                             \
        return name##_gated(fd, buffer, length, position);                                         \
    }                                                                                              \
    WRAP(ssize_t, name##64, (int fd, buffer_type buffer, size_t length, int64_t position))         \
    {                                                                                              \
        struct descriptor *entry = descriptor_find(fd);                                            \
        enum quick quick =                                                                         \
            LIKELY(entry) ? quick_enter_at(entry, action, position, length) : QUICK_DECLINED;      \
        if (LIKELY(quick == QUICK_CLEAR))                                                          \
            return name##_admitted(fd, buffer, length, position);                                  \
        return quick ? name##_searched(fd, buffer, length, position)                               \
                     : name##_gated(fd, buffer, length, position);                                 \
    }

#endif
