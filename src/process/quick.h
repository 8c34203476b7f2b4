/*
 * The gate for the usual read or write: a known descriptor, a thread that has been here before,
 * and no lock in the way. It makes no system call and writes only this thread's line. Whenever
 * it is unsure it declines, and the caller takes the gate proper.
 */
#ifndef MANDLOCK_PROCESS_QUICK_H
#define MANDLOCK_PROCESS_QUICK_H

#include "process/call.h"
#include "process/offset.h"
#include "registry/tree.h"
#include "sys/fault.h"

/* Whether the bucket has nothing that could stop the transfer which the line announces. */
bool quick_search_is_clear(const struct line *line, bool anywhere);

ALWAYS_INLINE void quick_leave(void)
{
    FAULT_POINT("transferred");
    struct line *line = thread.calls[0].line;
    if (LIKELY(line))
        line_clear(line);
    HANDLER_FENCE();
    thread.calls[0].frame = 0;
}

/* Claims the thread's first call if the descriptor is ready for `action`. */
ALWAYS_INLINE bool quick_begin(const struct descriptor *entry, enum action action)
{
    struct call *call = &thread.calls[0];
    uint32_t state = atomic_load_explicit(&entry->state, memory_order_acquire);
    if (UNLIKELY(!(state & (action == ACTION_READ ? FD_QUICK_READ : FD_QUICK_WRITE)) ||
                 call->frame))
        return false;
    call->frame = (uintptr_t)__builtin_frame_address(0);
    HANDLER_FENCE();

    uint32_t token = thread.token;
    if (LIKELY(call->watched & watch_group_bit(PEEK(entry->bucket)) && token == PEEK(self.token) &&
               token == PEEK(*PEEK(self.record_token))))
        return true;
    call->frame = 0;
    return false;
}

ALWAYS_INLINE bool quick_check(const struct descriptor *entry, struct range range, uint32_t state,
                               bool anywhere)
{
    struct line *line = thread.calls[0].line;
    line_announce(line, (struct file_id){PEEK(entry->inode), PEEK(entry->device)}, range, state);
    FAULT_POINT("announced");
    if (LIKELY(tree_is_clear_for(&registry.file->buckets[PEEK(entry->bucket)], thread.token)) ||
        quick_search_is_clear(line, anywhere))
        return true;
    quick_leave();
    return false;
}

/* On true, make the real call and then quick_leave. */
ALWAYS_INLINE bool quick_enter_at(const struct descriptor *entry, enum action action,
                                  int64_t position, size_t length)
{
    int64_t end = (int64_t)((uint64_t)position + length - 1);
    return LIKELY(position >= 0 && end >= position) && quick_begin(entry, action) &&
           quick_check(entry, (struct range){position, end}, action, false);
}

/* On true, make the real call, then offset_advance and quick_leave. */
ALWAYS_INLINE bool quick_enter(struct descriptor *entry, int fd, enum action action, size_t length,
                               int64_t *offset)
{
    if (!quick_begin(entry, action))
        return false;
    *offset = offset_take(entry);
    struct range range = {*offset, (int64_t)((uint64_t)*offset + length - 1)};
    uint32_t state = action;
    if (UNLIKELY(range.start < 0 || range.end < range.start || !descriptor_is_private(entry))) {
        range = range.start < 0 || range.end < range.start ? RANGE_WHOLE : range;
        state |= LINE_FLOATING;
        POKE(thread.calls[0].line->fd, fd);
        POKE(thread.calls[0].line->length, length);
    }
    if (LIKELY(quick_check(entry, range, state, true)))
        return true;
    offset_put(entry, *offset);
    return false;
}

#endif
