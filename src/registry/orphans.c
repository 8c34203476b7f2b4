#include "registry/orphans.h"

#include "registry/lockset.h"
#include "sys/calls.h"
#include "sys/lock_list.h"
#include "sys/proc.h"

/* The list's device need not be st_dev, so files are told apart by their inode's low bits alone. */
#define INODE_BITS (1U << 23)

struct evidence {
    uint64_t words[BUCKET_COUNT]; /* from before the list was read */
    uint8_t listed[INODE_BITS / 8];
    uint32_t classes; /* those of which the list shows every lock */
};

static void note_listed(uint64_t inode, void *context)
{
    struct evidence *evidence = context;
    evidence->listed[inode % INODE_BITS / 8] |= (uint8_t)(1U << inode % 8);
}

static bool has_ended(const struct evidence *evidence, const struct lock *orphan)
{
    uint64_t inode = orphan->file.inode;
    return class_of(orphan->traits) & evidence->classes &&
           !(evidence->listed[inode % INODE_BITS / 8] >> inode % 8 & 1);
}

/* Stops at anybody else's change, which may be for a lock that is newer than the list. */
static void sweep_bucket(struct slot *slot, const struct evidence *evidence, uint32_t bucket)
{
    _Atomic uint64_t *cell = &registry.file->buckets[bucket];
    uint64_t word = evidence->words[bucket];
    uint32_t root = root_in(word);
    if (root == 0 || root >= nodes_used() ||
        !(registry.file->nodes[root].classes & evidence->classes))
        return;

    struct lock entry;
    for (const struct lock *after = NULL; tree_next(cell, after, &entry) > 0; after = &entry) {
        if (entry.owner == OWNER_NONE && has_ended(evidence, &entry) &&
            !lockset_drop_orphan(slot, &entry, &word))
            return;
    }
}

void orphans_sweep(struct slot *slot)
{
    struct evidence *evidence = sys_scratch(sizeof *evidence);
    if (!evidence)
        return;
    for (uint32_t bucket = 0; bucket < BUCKET_COUNT; bucket++)
        evidence->words[bucket] = atomic_load(&registry.file->buckets[bucket]);
    evidence->classes = proc_lists_every_flock() ? CLASSES_DESCRIPTION : CLASSES_OF(KIND_OFD);
    if (lock_list_read(note_listed, evidence)) {
        for (uint32_t bucket = 0; bucket < BUCKET_COUNT; bucket++)
            sweep_bucket(slot, evidence, bucket);
    }
    sys_unmap(evidence, sizeof *evidence);
}
