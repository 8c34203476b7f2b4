#include "process/quick.h"

/* A scan, or the update of a record, stays in one gap. No handler gets here during another call. */
static PER_THREAD struct gap last_gap;

static NEVER_INLINE bool finds_nothing(struct file_id file, struct range range, enum action action)
{
    uint32_t tails = action == ACTION_WRITE ? CLASSES_OF(KIND_TAIL) : 0;
    struct query query = {
        .file = file,
        .range = range,
        .owner = thread.token,
        .mine = tails,
        .theirs = classes_stopping(action) | tails,
        .enforced = ENFORCED_IF_MARKED,
        .any_will_do = true,
    };
    struct lock entry;
    return tree_find(&query, &entry) == 0;
}

bool quick_search(const struct descriptor *entry, bool is_sure)
{
    const struct line *line = thread.calls[0].line;
    if (!line || descriptors_are_outdated())
        return false;
    uint32_t state = PEEK(line->state);
    struct file_id file = {PEEK(entry->inode), PEEK(entry->device)};
    struct range range = {PEEK(line->start), PEEK(line->end)};
    if (!is_sure || state & LINE_FLOATING)
        range = RANGE_WHOLE;

    _Atomic uint64_t *bucket = &registry.file->buckets[PEEK(entry->bucket)];
    if (last_gap.word == atomic_load(bucket) && file_equal(last_gap.file, file) &&
        last_gap.range.start <= range.start && range.end <= last_gap.range.end)
        return true;
    return tree_find_gap(bucket, file, range, &last_gap) ||
           finds_nothing(file, range, (enum action)(state & LINE_ACTION));
}
