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

/* Unless it is declined, the call has been announced and quick_leave must follow. */
enum quick {
    QUICK_DECLINED,
    QUICK_CLEAR,
    QUICK_NEEDS_SEARCH
};

/*
 * Whether nothing stops the announced transfer. If its bytes are not sure, nothing on the whole
 * file may.
 */
bool quick_search(const struct descriptor *entry, bool is_sure);

/* True if no entry of any kind overlaps the range; false also in doubt. */
bool quick_is_in_gap(const struct call *call, struct file_id file, struct range range);

ALWAYS_INLINE void quick_leave(void)
{
    FAULT_POINT("transferred");
    struct line *line = thread.calls[0].line;
    if (LIKELY(line))
        line_clear(line);
    HANDLER_FENCE();
    thread.calls[0].frame = 0;
}

/* Claims the thread's first call and returns its line, if the descriptor is ready for `action`. */
ALWAYS_INLINE struct line *quick_begin(const struct descriptor *entry, enum action action)
{
    struct call *call = &thread.calls[0];
    uint32_t state = atomic_load_explicit(&entry->state, memory_order_acquire);
    if (UNLIKELY(!(state & (action == ACTION_READ ? FD_QUICK_READ : FD_QUICK_WRITE)) ||
                 call->frame))
        return NULL;
    call->frame = (uintptr_t)__builtin_dwarf_cfa();
    HANDLER_FENCE();

    /* Only a call that has a line watches anything. In the child of a fork, the token is 0. */
    if (LIKELY(call->watched >> PEEK(entry->bucket) % WATCH_GROUPS & 1 &&
               PEEK(call->line->process) == PEEK(self.token)))
        return call->line;
    call->frame = 0;
    return NULL;
}

ALWAYS_INLINE enum quick quick_announce(struct line *line, const struct descriptor *entry,
                                        struct range range, uint32_t state)
{
    line_announce(line, (struct file_id){PEEK(entry->inode), PEEK(entry->device)}, range, state);
    FAULT_POINT("announced");
    return LIKELY(tree_is_clear_for(&registry.file->buckets[PEEK(entry->bucket)], &thread.token))
               ? QUICK_CLEAR
               : QUICK_NEEDS_SEARCH;
}

ALWAYS_INLINE enum quick quick_enter_at(const struct descriptor *entry, enum action action,
                                        int64_t position, size_t length)
{
    struct range range = {position, (int64_t)((uint64_t)position + length - 1)};
    struct line *line =
        LIKELY(range.start >= 0 && range.end >= range.start) ? quick_begin(entry, action) : NULL;
    return LIKELY(line) ? quick_announce(line, entry, range, action) : QUICK_DECLINED;
}

/* Unless it is declined, this takes the offset. */
ALWAYS_INLINE enum quick quick_enter(struct descriptor *entry, int fd, enum action action,
                                     size_t length, int64_t *offset)
{
    struct line *line = quick_begin(entry, action);
    if (UNLIKELY(!line))
        return QUICK_DECLINED;
    *offset = offset_try_take(entry);
    struct range range = {*offset, (int64_t)((uint64_t)*offset + length - 1)};
    bool is_known = range.start >= 0 && range.end >= range.start;
    if (LIKELY(is_known && descriptor_is_private(entry)))
        return quick_announce(line, entry, range, action);

    if (UNLIKELY(*offset == OFFSET_IN_USE)) {
        thread.calls[0].frame = 0;
        return QUICK_DECLINED;
    }
    POKE(line->fd, fd);
    POKE(line->length, length);
    return quick_announce(line, entry, is_known ? range : RANGE_WHOLE, action | LINE_FLOATING);
}

#endif
