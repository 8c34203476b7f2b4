#include "conflict/conflict.h"

#include "conflict/description.h"
#include "registry/lockset.h"
#include "registry/sweep.h"
#include "sys/calls.h"

bool file_is_marked(int fd)
{
    struct stat status;
    return sys_fstat(fd, &status) == 0 && mode_is_marked(status.st_mode);
}

static int blocked_by(const struct query *query, const struct lock *entry, bool is_transient,
                      struct conflict *conflict)
{
    *conflict = (struct conflict){
        .kind = is_transient ? CONFLICT_TRANSIENT : CONFLICT_HELD,
        .wanted = query->range,
        .owner = entry->owner,
        .entry_class = class_of(entry->traits),
        /* Entries of descriptions that the kernel has not confirmed must not make a cycle. */
        .classes =
            query->theirs & (CLASSES_PROCESS | (is_transient ? 0 : CLASSES_OF(entry->traits.kind))),
        .enforced = query->enforced,
    };
    return BLOCKED;
}

static bool owner_is_changing(const struct lock *entry, const struct slot *asker)
{
    struct activity activity;
    for (uint32_t cursor = 0; slot_next_busy(entry->file, &cursor, &activity);) {
        if (activity.process == entry->owner && !slots_share_thread(activity.slot, asker) &&
            (activity.state & (SLOT_ACTION | SLOT_BORROWING)) == ACTION_LOCK &&
            range_overlaps(activity.range, entry->range))
            return true;
    }
    return false;
}

/* In a damaged tree, one search can find an entry that another cannot remove. */
static bool is_still_found(const struct query *query, const struct lock *entry)
{
    struct lock found;
    return tree_find(query, &found) > 0 && found.owner == entry->owner && found.tag == entry->tag &&
           range_equal(found.range, entry->range) &&
           traits_pack(found.traits) == traits_pack(entry->traits);
}

int conflict_examine(const struct inquiry *inquiry, const struct query *query,
                     const struct lock *entry, struct conflict *conflict)
{
    struct slot *slot = inquiry->call->slot;
    bool is_ours = entry->owner == inquiry->call->caller->token;
    if (!is_ours && !(inquiry->is_final ? owner_is_alive(entry->owner)
                                        : owner_was_alive_lately(entry->owner))) {
        int result = sweep_owner(slot, entry->file, entry->owner);
        if (result == 0 && is_still_found(query, entry))
            return DAMAGED;
        return result == -ENOLCK ? blocked_by(query, entry, true, conflict) : result;
    }
    if (entry->traits.pending || !inquiry->is_final)
        return blocked_by(query, entry, entry->traits.pending, conflict);

    /* A record lock is published a moment before the kernel has agreed to it. */
    uint64_t word = atomic_load(bucket_word(entry->file));
    if (owner_is_changing(entry, slot))
        return blocked_by(query, entry, true, conflict);

    /* Its owner may have closed the file by a raw system call, or in a program without mandlock. */
    struct kernel_lock copy;
    if (entry->traits.mirrored && !is_ours && inquiry->fd >= 0 &&
        kernel_test(inquiry->fd, KIND_RECORD, entry->range, STRENGTH_EXCLUSIVE, &copy) == 0) {
        int result = lockset_withdraw_unchanged(slot, entry, word);
        bool is_stuck = result == 0 && is_still_found(query, entry) &&
                        bucket_is_unchanged(bucket_word(entry->file), word);
        return is_stuck ? DAMAGED : result;
    }
    return blocked_by(query, entry, false, conflict);
}

/* On 0, the query has been narrowed or the entry is gone. */
static int examine_description(const struct inquiry *inquiry, struct query *query,
                               const struct lock *entry, struct conflict *conflict)
{
    /* A pending lock may be granted after the kernel has answered, so those come first. */
    uint32_t kind = CLASSES_OF(entry->traits.kind);
    uint64_t word = atomic_load(bucket_word(entry->file));
    struct query pending_locks = *query;
    pending_locks.pending = PENDING_ONLY;
    pending_locks.mine &= kind;
    pending_locks.theirs &= kind;
    struct lock pending_lock;
    int result = query->pending == GRANTED_ONLY ? 0 : tree_find(&pending_locks, &pending_lock);
    if (result != 0)
        return result < 0 ? result : conflict_examine(inquiry, query, &pending_lock, conflict);

    enum verdict verdict =
        description_verdict(inquiry->call, inquiry->fd, entry, query->range, inquiry->wanted);
    if (verdict == VERDICT_UNSETTLED)
        return blocked_by(query, entry, true, conflict);
    if (verdict == VERDICT_STOPS || (verdict == VERDICT_UNKNOWN && owner_is_alive(entry->owner)))
        return blocked_by(query, entry, false, conflict);
    if (verdict == VERDICT_STALE && !entry->traits.pending)
        lockset_withdraw_unchanged(inquiry->call->slot, entry, word);
    query->mine &= ~kind;
    query->theirs &= ~kind;
    return 0;
}

static bool is_marked(const struct inquiry *inquiry)
{
    return inquiry->status ? mode_is_marked(inquiry->status->st_mode) : file_is_marked(inquiry->fd);
}

/*
 * Each round is one search at one instant, with a narrower query than the last. Stepping from
 * entry to entry instead could miss a lock that merges with one already passed.
 */
int conflict_find(const struct inquiry *inquiry, const struct query *query,
                  struct conflict *conflict)
{
    struct query narrowed = *query;
    bool needs_mark = query->enforced == ENFORCED_IF_MARKED;
    for (uint32_t round = 0; round < NODE_LIMIT; round++) {
        struct lock entry;
        int result = tree_find(&narrowed, &entry);
        if (result <= 0)
            return result;

        if (needs_mark && entry.traits.enforcement == ENFORCED_IF_MARKED) {
            needs_mark = false;
            if (!is_marked(inquiry)) {
                narrowed.enforced = ENFORCED_ALWAYS;
                continue;
            }
        }
        result = is_description_lock(entry.traits)
                     ? examine_description(inquiry, &narrowed, &entry, conflict)
                     : conflict_examine(inquiry, &narrowed, &entry, conflict);
        if (result == BLOCKED && needs_mark && !is_marked(inquiry))
            conflict->enforced = ENFORCED_ALWAYS;
        if (result != 0)
            return result;
    }
    return DAMAGED;
}
