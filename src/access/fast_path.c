#include "access/fast_path.h"

#include "wait/shared_offset.h"

static NEVER_INLINE bool finds_nothing(struct file_id file, struct range range, enum action action)
{
    uint32_t size_holds = action == ACTION_WRITE ? CLASSES_OF(KIND_SIZE_HOLD) : 0;
    struct query query = {
        .file = file,
        .range = range,
        .owner = this_thread.token,
        .mine = size_holds,
        .theirs = classes_stopping(action) | size_holds,
        .enforced = ENFORCED_IF_MARKED,
        .any_will_do = true,
    };
    struct lock entry;
    return tree_find(&query, &entry) == 0;
}

bool fast_is_in_gap(const struct call *call, struct file_id file, struct range range)
{
    /* A scan, or the update of a record, stays in one gap. A handler's call must leave it alone. */
    static PER_THREAD struct gap last;
    struct gap scratch;
    bool is_outermost = call == &this_thread.calls[0];
    _Atomic uint64_t *bucket = bucket_word(file);
    if (is_outermost && last.word == atomic_load(bucket) && file_equal(last.file, file) &&
        last.range.start <= range.start && range.end <= last.range.end)
        return true;
    return tree_find_gap(bucket, file, range, is_outermost ? &last : &scratch);
}

bool fast_search(const struct descriptor *entry, bool is_sure)
{
    const struct slot *slot = this_thread.calls[0].slot;
    if (!slot || descriptors_are_outdated())
        return false;
    uint32_t state = PEEK(slot->state);
    enum action action = (enum action)(state & SLOT_ACTION);
    struct file_id file = {PEEK(entry->inode), PEEK(entry->device)};
    /* A tree of the caller's own locks passes without a search once its nodes are known to exist.
     */
    if (PEEK(registry.nodes_seen) != nodes_used())
        POKE(registry.nodes_seen, nodes_used());
    if (state & SLOT_SHARED_OFFSET)
        return finds_nothing(file, RANGE_WHOLE, action) && !offset_is_contested(slot, file);
    if (!is_sure)
        return finds_nothing(file, RANGE_WHOLE, action);

    struct range range = {PEEK(slot->start), PEEK(slot->end)};
    return fast_is_in_gap(this_thread.calls, file, range) || finds_nothing(file, range, action);
}
