#include "registry/lockset.h"

#include "registry/edit.h"
#include "registry/sleepers.h"
#include "registry/sweep.h"
#include "sys/fault.h"

/* Keeps the tags of claims apart from those of granted entries, which are descriptor numbers. */
#define CLAIM_TAG 0x80000000U

static bool same_traits(struct traits a, struct traits b)
{
    return traits_pack(a) == traits_pack(b);
}

static bool find_entry(struct edit *edit, const struct lock *entry)
{
    struct query query = {.file = entry->file,
                          .range = {entry->range.start, entry->range.start},
                          .owner = entry->owner,
                          .mine = class_of(entry->traits),
                          .tag = entry->tag,
                          .by_tag = true};
    struct lock found;
    return edit_find(edit, &query, &found) && range_equal(found.range, entry->range) &&
           same_traits(found.traits, entry->traits);
}

static void cut(struct edit *edit, const struct lock *entry, struct range range)
{
    struct lock part = *entry;
    if (entry->range.start < range.start) {
        part.range.end = range.start - 1;
        edit_put(edit, &part);
    } else {
        edit_drop(edit, entry);
    }
    if (entry->range.end > range.end) {
        part.range = (struct range){range.end + 1, entry->range.end};
        edit_put(edit, &part);
    }
}

/* Of a run of cuts that nobody else's change has come between. */
struct run {
    uint64_t next_version;
    uint32_t cuts_left;
};

/* Damage can make a cut that changes nothing; then there are more cuts than nodes. */
static bool is_endless(struct run *run, const struct edit *published)
{
    uint64_t version = published->word / NODE_LIMIT;
    if (version != run->next_version)
        run->cuts_left = nodes_used();
    run->next_version = version + 1;
    return run->cuts_left-- == 0;
}

int lockset_claim(struct line *line, const struct lock *lock, const struct query *conflicts,
                  struct lock *claim, struct lock *blocker)
{
    if (!sweep_makes_room(line))
        return -ENOLCK;

    struct query neighbours = lockset_of(lock, range_with_neighbours(lock->range));
    struct edit edit;
    bool blocked;
    int result;
    do {
        edit_begin(&edit, line, lock->file);
        blocked = edit_find(&edit, conflicts, blocker);
        if (blocked)
            continue;
        *claim = *lock;
        struct lock neighbour;
        if (lock->traits.pending || !(class_of(lock->traits) & CLASSES_PROCESS) ||
            edit_find(&edit, &neighbours, &neighbour)) {
            claim->traits.pending = true;
            claim->tag = CLAIM_TAG | line_index(line);
        }
        edit_put(&edit, claim);
    } while ((result = edit_finish(&edit)) == EDIT_STALE);
    return result == 0 && blocked ? -EAGAIN : result;
}

struct line *lockset_claimant(const struct lock *claim)
{
    uint32_t index = claim->tag ^ CLAIM_TAG;
    return index < lines_used() ? &registry.file->lines[index] : NULL;
}

/* Finds the entry of the same set and traits that holds `byte`. */
static bool find_like(struct edit *edit, const struct lock *lock, int64_t byte, struct lock *found)
{
    struct query query = lockset_of(lock, (struct range){byte, byte});
    return edit_find(edit, &query, found) && same_traits(found->traits, lock->traits);
}

static void merge(struct edit *edit, const struct lock *claim, const struct lock *lock)
{
    struct lock merged = *lock;
    struct lock neighbour;
    if (lock->range.start > 0 && find_like(edit, lock, lock->range.start - 1, &neighbour))
        merged.range.start = neighbour.range.start;
    if (lock->range.end < RANGE_MAX && find_like(edit, lock, lock->range.end + 1, &neighbour)) {
        merged.range.end = neighbour.range.end;
        edit_drop(edit, &neighbour);
    }
    edit_drop(edit, claim);
    edit_put(edit, &merged);
}

int lockset_settle(struct line *line, const struct lock *claim, const struct lock *lock)
{
    /* The claim covers these bytes throughout, so the old entries can go one at a time. */
    struct query overlapping = lockset_of(lock, lock->range);
    struct edit edit;
    bool is_last;
    struct run run = {UINT64_MAX, 0};
    int result;
    do {
        edit_begin(&edit, line, lock->file);
        bool is_claimed = find_entry(&edit, claim);
        struct lock old;
        is_last = !is_claimed || !edit_find(&edit, &overlapping, &old);
        if (!is_last)
            cut(&edit, &old, lock->range);
        else if (is_claimed)
            merge(&edit, claim, lock);
        result = edit_finish(&edit);
        FAULT_POINT("settling");
        if (result == 0 && is_endless(&run, &edit))
            return DAMAGED;
    } while (result == EDIT_STALE || (result == 0 && !is_last));

    /* An exclusive record lock stops all that its claim or its predecessors did. */
    if (lock->traits.strength != STRENGTH_EXCLUSIVE ||
        lock->traits.enforcement != ENFORCED_ALWAYS || is_description_lock(lock->traits))
        sleepers_wake(lock->file, lock->range);
    return result;
}

static int withdraw(struct line *line, const struct lock *entry, struct range range,
                    const uint64_t *word)
{
    struct edit edit;
    int result;
    do {
        edit_begin(&edit, line, entry->file);
        if ((!word || edit.word == *word) && find_entry(&edit, entry))
            cut(&edit, entry, range);
    } while ((result = edit_finish(&edit)) == EDIT_STALE);
    sleepers_wake_behind(entry);
    return result;
}

int lockset_withdraw(struct line *line, const struct lock *entry)
{
    return withdraw(line, entry, entry->range, NULL);
}

int lockset_cut_unchanged(struct line *line, const struct lock *entry, struct range range,
                          uint64_t word)
{
    return withdraw(line, entry, range, &word);
}

int lockset_release(struct line *line, const struct query *entries)
{
    struct range freed = {RANGE_MAX, 0};
    struct edit edit;
    struct run run = {UINT64_MAX, 0};
    int count = 0;
    int result;
    for (bool more = true; more;) {
        edit_begin(&edit, line, entries->file);
        struct lock entry;
        bool found = edit_find(&edit, entries, &entry);
        if (found)
            cut(&edit, &entry, entries->range);
        result = edit_finish(&edit);
        if (result == EDIT_STALE)
            continue;
        if (result != 0 || !found)
            break;

        struct range gone = range_intersection(entry.range, entries->range);
        freed.start = gone.start < freed.start ? gone.start : freed.start;
        freed.end = gone.end > freed.end ? gone.end : freed.end;
        count++;
        /* The entries of one set never overlap. */
        more = !entries->by_tag || gone.end < entries->range.end;
        if (more && is_endless(&run, &edit))
            return DAMAGED;
    }
    FAULT_POINT("released");
    if (count > 0)
        sleepers_wake(entries->file, freed);
    return result < 0 ? result : count;
}

bool lockset_can_release(struct line *line, const struct query *entries)
{
    struct lock entry;
    return !pool_is_scarce() || tree_find(entries, &entry) <= 0 ||
           entry.range.start >= entries->range.start || entry.range.end <= entries->range.end ||
           sweep_makes_room(line);
}

int lockset_orphan(struct line *line, const struct lock *entry)
{
    struct edit edit;
    int result;
    do {
        edit_begin(&edit, line, entry->file);
        if (!find_entry(&edit, entry))
            continue;
        struct lock orphan = *entry;
        orphan.owner = OWNER_NONE;
        orphan.traits.pending = false;
        orphan.tag = traits_pack(orphan.traits);

        struct query like =
            lockset_of(&orphan, (struct range){orphan.range.start, orphan.range.start});
        struct lock twin;
        if (edit_find(&edit, &like, &twin)) {
            orphan.range.start = twin.range.start;
            orphan.range.end =
                twin.range.end > orphan.range.end ? twin.range.end : orphan.range.end;
        }
        edit_drop(&edit, entry);
        edit_put(&edit, &orphan);
    } while ((result = edit_finish(&edit)) == EDIT_STALE);
    return result;
}
