/*
 * The check for the usual read or write: a known descriptor, a thread that has been here before,
 * and no lock in the way. It writes only this thread's slot, and makes no system call except to ask
 * for an unsure offset beside a lock. Whenever it is unsure it declines, and the caller takes the
 * full check.
 */
#ifndef MANDLOCK_ACCESS_FAST_PATH_H
#define MANDLOCK_ACCESS_FAST_PATH_H

#include "process/call.h"
#include "process/offset.h"
#include "registry/tree.h"
#include "sys/fault.h"

/* Unless it is declined, the call has been announced and fast_end must follow. */
enum fast {
    FAST_DECLINED,
    FAST_CLEAR,
    FAST_NEEDS_SEARCH
};

/* Whether nothing stops the announced transfer, which is at a position. */
bool fast_search(const struct descriptor *entry);

/* The same at the descriptor's offset. It may ask the kernel for that, and correct *offset. */
bool fast_search_at_offset(const struct descriptor *entry, int fd, size_t length, int64_t *offset);

/* Examines a descriptor that has been declined only because it is new. Returns whether it has. */
static inline bool fast_learn(const struct descriptor *entry, int fd)
{
    struct identity identity;
    return !(PEEK(entry->state) & (FD_REGULAR | FD_UNCHECKED)) && this_thread.calls[0].watched &&
           descriptor_identify(fd, &identity) == 0;
}

/* True if no entry of any kind overlaps the range; false also in doubt. */
bool fast_is_in_gap(const struct call *call, struct file_id file, struct range range);

ALWAYS_INLINE void fast_end(void)
{
    FAULT_POINT("transferred");
    struct slot *slot = this_thread.calls[0].slot;
    if (LIKELY(slot))
        slot_clear(slot);
    HANDLER_FENCE();
    this_thread.calls[0].frame = 0;
}

/* Begins the thread's first call and returns its slot, if the descriptor is ready for `action`. */
ALWAYS_INLINE struct slot *fast_take_slot(const struct descriptor *entry, enum action action)
{
    struct call *call = &this_thread.calls[0];
    uint32_t state = atomic_load_explicit(&entry->state, memory_order_acquire);
    if (UNLIKELY(!(state & (action == ACTION_READ ? FD_FAST_READ : FD_FAST_WRITE)) || call->frame))
        return NULL;
    call->frame = (uintptr_t)__builtin_dwarf_cfa();
    HANDLER_FENCE();

    /* Only a call that has a slot watches anything. In the child of a fork, the token is 0. */
    if (LIKELY(call->watched >> PEEK(entry->bucket) % WATCH_GROUPS & 1)) {
        struct slot *slot = call->slot;
        if (!slot)
            __builtin_unreachable();
        if (LIKELY(PEEK(slot->process) == PEEK(this_process.token)))
            return slot;
    }
    call->frame = 0;
    return NULL;
}

ALWAYS_INLINE bool fast_publish(struct slot *slot, const struct descriptor *entry,
                                struct range range, uint32_t state)
{
    struct file_id file = {PEEK(entry->inode), PEEK(entry->device)};
    bool is_announced = slot_try_announce(slot, file, range, state);
    FAULT_POINT("announced");
    return is_announced;
}

ALWAYS_INLINE enum fast fast_announce(struct slot *slot, const struct descriptor *entry,
                                      struct range range, uint32_t state)
{
    return LIKELY(
               fast_publish(slot, entry, range, state) &&
               tree_is_clear_for(&registry.file->buckets[PEEK(entry->bucket)], &this_thread.token))
               ? FAST_CLEAR
               : FAST_NEEDS_SEARCH;
}

ALWAYS_INLINE enum fast fast_begin_at(const struct descriptor *entry, enum action action,
                                      int64_t position, size_t length)
{
    struct range range = {position, (int64_t)((uint64_t)position + length - 1)};
    struct slot *slot =
        LIKELY(range.start >= 0 && range.end >= range.start) ? fast_take_slot(entry, action) : NULL;
    return LIKELY(slot) ? fast_announce(slot, entry, range, action) : FAST_DECLINED;
}

/* Unless it is declined, this takes the offset. */
ALWAYS_INLINE enum fast fast_begin(struct descriptor *entry, int fd, enum action action,
                                   size_t length, int64_t *offset)
{
    struct slot *slot = fast_take_slot(entry, action);
    if (UNLIKELY(!slot))
        return FAST_DECLINED;
    *offset = offset_try_take(entry);
    struct range range = {*offset, (int64_t)((uint64_t)*offset + length - 1)};
    bool is_known = range.start >= 0 && range.end >= range.start;
    if (LIKELY(is_known && descriptor_is_private(entry)))
        return fast_announce(slot, entry, range, action);

    if (UNLIKELY(*offset == OFFSET_IN_USE)) {
        this_thread.calls[0].frame = 0;
        return FAST_DECLINED;
    }
    POKE(slot->fd, fd);
    POKE(slot->length, length);
    if (!fast_publish(slot, entry, is_known ? range : RANGE_WHOLE,
                      action | offset_shared_state(entry)))
        return FAST_NEEDS_SEARCH;
    /* The process's own locks count too: it must not move a relative's transfer onto one. */
    return root_in(atomic_load(&registry.file->buckets[PEEK(entry->bucket)])) ? FAST_NEEDS_SEARCH
                                                                              : FAST_CLEAR;
}

#endif
