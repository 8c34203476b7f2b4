#include "registry/sweep.h"

#include "registry/lockset.h"
#include "registry/owners.h"
#include "sys/fault.h"

static int clear_entry(struct line *line, const struct lock *entry)
{
    /* Another process may have inherited the description, and with it the lock. */
    return is_description_lock(entry->traits) ? lockset_orphan(line, entry)
                                              : lockset_withdraw(line, entry);
}

int sweep_owner(struct line *line, struct file_id file, uint32_t owner)
{
    struct query query = {.file = file, .range = RANGE_WHOLE, .owner = owner, .mine = UINT32_MAX};
    struct lock entry;
    int result;
    while ((result = tree_find(&query, &entry)) > 0 && (result = clear_entry(line, &entry)) == 0)
        query.after = &entry;
    return result;
}

static void sweep_entries(struct line *line)
{
    for (uint32_t bucket = 0; bucket < BUCKET_COUNT; bucket++) {
        struct lock entry;
        for (const struct lock *after = NULL;
             tree_next(&registry.file->buckets[bucket], after, &entry) > 0; after = &entry) {
            if (entry.owner != OWNER_NONE && !owner_is_current(entry.owner))
                clear_entry(line, &entry);
        }
    }
}

static bool is_under_way(uint64_t maker)
{
    uint32_t index = maker % LINE_LIMIT;
    if (index >= lines_used())
        return false;
    struct line *line = &registry.file->lines[index];
    return maker_name(index, atomic_load(&line->change)) == maker &&
           owner_is_current(atomic_load(&line->process));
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

void sweep(struct line *line)
{
    owner_retire_the_dead();
    sweep_entries(line);
    FAULT_POINT("entries swept");
    sweep_nodes();
}

bool sweep_for_room(struct line *line)
{
    struct header *header = &registry.file->header;
    uint32_t used = nodes_used();
    bool has_doubled = used / 2 >= PEEK(header->swept_at);
    if (has_doubled)
        POKE(header->swept_at, used);
    else if (pool_has_room())
        return true;

    owner_retire_the_dead();
    if (atomic_exchange(&header->litter, 0))
        sweep(line);
    return pool_has_room();
}
