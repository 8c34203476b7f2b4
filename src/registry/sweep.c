#include "registry/sweep.h"

#include "registry/lockset.h"
#include "registry/owners.h"
#include "sys/calls.h"
#include "sys/fault.h"
#include "sys/proc.h"

static int clear_entry(struct slot *slot, const struct lock *entry)
{
    /* Another process may have inherited the description, and with it the lock. */
    return is_description_lock(entry->traits) ? lockset_orphan(slot, entry)
                                              : lockset_withdraw(slot, entry);
}

int sweep_owner(struct slot *slot, struct file_id file, uint32_t owner)
{
    struct query query = {.file = file, .range = RANGE_WHOLE, .owner = owner, .mine = UINT32_MAX};
    struct lock entry;
    int result;
    while ((result = tree_find(&query, &entry)) > 0 && (result = clear_entry(slot, &entry)) == 0)
        query.after = &entry;
    return result;
}

static void sweep_entries(struct slot *slot)
{
    for (uint32_t bucket = 0; bucket < BUCKET_COUNT; bucket++) {
        struct lock entry;
        for (const struct lock *after = NULL;
             tree_next(&registry.file->buckets[bucket], after, &entry) > 0; after = &entry) {
            if (entry.owner != OWNER_NONE && !owner_is_current(entry.owner))
                clear_entry(slot, &entry);
        }
    }
}

static bool is_under_way(uint64_t maker)
{
    uint32_t index = maker % SLOT_LIMIT;
    if (index >= slots_used())
        return false;
    struct slot *slot = &registry.file->slots[index];
    return maker_name(index, atomic_load(&slot->change)) == maker &&
           owner_is_current(atomic_load(&slot->process));
}

/* Once its change is over, a node that no tree holds can never enter one. */
static void sweep_nodes(void)
{
    for (uint32_t index = 1; index < nodes_used(); index++) {
        uint64_t maker = atomic_load(&registry.file->makers[index]);
        if (maker == 0 || is_under_way(maker))
            continue;
        struct lock key = lock_in(&registry.file->nodes[index]);
        int holder = tree_locate(&key);
        if (holder >= 0 && (uint32_t)holder != index)
            pool_free(index, maker);
    }
}

void sweep(struct slot *slot)
{
    owner_retire_the_dead();
    sweep_entries(slot);
    FAULT_POINT("entries swept");
    sweep_nodes();
}

#define INODE_FILTER_BITS (1U << 23)

static void note_inode(const struct listed_lock *lock, void *filter)
{
    uint64_t inode = lock->file.inode;
    ((uint8_t *)filter)[inode % INODE_FILTER_BITS / 8] |= (uint8_t)(1U << inode % 8);
}

/*
 * An orphan normally goes when somebody next uses its file; that of a deleted file would stay for
 * ever. /proc/locks can miss a lock, so it decides only when the alternative is ENOLCK.
 */
static void sweep_orphans(struct slot *slot)
{
    uint8_t *locked = NULL;
    for (uint32_t bucket = 0; bucket < BUCKET_COUNT; bucket++) {
        _Atomic uint64_t *word = &registry.file->buckets[bucket];
        uint32_t root = root_in(atomic_load(word));
        if (root == 0 || root >= nodes_used() ||
            !(registry.file->nodes[root].classes & CLASSES_DESCRIPTION))
            continue;
        if (!locked) {
            locked = sys_scratch(INODE_FILTER_BITS / 8);
            if (!locked || !proc_locks_of_system(0, note_inode, locked))
                break;
        }
        struct lock entry;
        for (const struct lock *after = NULL; tree_next(word, after, &entry) > 0; after = &entry) {
            if (entry.owner == OWNER_NONE &&
                !(locked[entry.file.inode % INODE_FILTER_BITS / 8] >> entry.file.inode % 8 & 1))
                lockset_withdraw(slot, &entry);
        }
    }
    if (locked)
        sys_unmap(locked, INODE_FILTER_BITS / 8);
}

bool sweep_for_room(struct slot *slot)
{
    struct header *header = &registry.file->header;
    uint32_t used = nodes_used();
    bool has_doubled = used / 2 >= PEEK(header->swept_at);
    if (has_doubled)
        POKE(header->swept_at, used);
    else if (pool_has_room())
        return true;

    owner_retire_the_dead();
    /* So that dying in the sweep leaves litter again. */
    atomic_store(&owner_record(PEEK(slot->process))->has_changed, 1);
    if (atomic_exchange(&header->litter, 0))
        sweep(slot);
    if (!pool_has_room())
        sweep_orphans(slot);
    return pool_has_room();
}

bool sweep_makes_room_to_release(struct slot *slot, const struct query *entries)
{
    struct lock entry;
    return !pool_is_scarce() || tree_find(entries, &entry) <= 0 ||
           entry.range.start >= entries->range.start || entry.range.end <= entries->range.end ||
           sweep_makes_room(slot);
}
