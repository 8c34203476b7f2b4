/* Takes back what dead processes left: their entries, and the nodes of their unfinished changes. */
#ifndef MANDLOCK_REGISTRY_SWEEP_H
#define MANDLOCK_REGISTRY_SWEEP_H

#include "registry/pool.h"

void sweep(struct line *line);

/* Clears one file of an owner's entries. Those of description locks become orphans. */
int sweep_owner(struct line *line, struct file_id file, uint32_t owner);

/* Sweeps if that may help, and tells whether entries may now be added. */
COLD bool sweep_for_room(struct line *line);

/* A sweep is due each time the pool has doubled, so its cost per lock is constant. */
static inline bool sweep_makes_room(struct line *line)
{
    struct header *header = &registry.file->header;
    return LIKELY(!pool_is_scarce() && PEEK(header->nodes_used) / 2 < PEEK(header->swept_at)) ||
           sweep_for_room(line);
}

#endif
