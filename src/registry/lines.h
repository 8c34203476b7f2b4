/*
 * I/O in flight. A thread announces its bytes, then looks for locks; a locker publishes, then
 * looks at the lines. Both steps are fenced, so at least one of the two sees the other.
 */
#ifndef MANDLOCK_REGISTRY_LINES_H
#define MANDLOCK_REGISTRY_LINES_H

#include "registry/segment.h"

/* In place of a token. Not OWNER_NONE, which is what the child of a fork has for its own. */
#define LINE_FREE TOKEN_RETIRED

/* A copy of a line. If it is torn, its thread started after the copier's publication. */
struct activity {
    struct line *line;
    uint32_t state;
    uint32_t process;
    struct range range;
};

static inline uint32_t bucket_of(struct file_id file)
{
    uint64_t mixed = (file.inode ^ (uint64_t)file.device << 32) * UINT64_C(0x9e3779b97f4a7c15);
    return (uint32_t)(mixed >> (64 - BUCKET_BITS));
}

static inline uint32_t line_index(const struct line *line)
{
    return (uint32_t)(line - registry.file->lines);
}

static inline uint64_t line_bit(uint32_t index)
{
    return UINT64_C(1) << index % 64;
}

static inline bool lines_share_thread(const struct line *a, const struct line *b)
{
    return PEEK(a->process) == PEEK(b->process) && PEEK(a->thread) == PEEK(b->thread);
}

/* Returns NULL if there is no room. */
struct line *line_take(uint32_t token, uint32_t thread);
void line_give_back(struct line *line);

/*
 * Lockers read only the lines that watch their file's group. That keeps them out of the caches
 * of threads at work on other files. A line must watch a file before it announces it.
 */
static inline uint64_t watch_group_bit(uint32_t bucket)
{
    return UINT64_C(1) << bucket % WATCH_GROUPS;
}

void line_watch(struct line *line, uint32_t bucket);

ALWAYS_INLINE void line_announce(struct line *line, struct file_id file, struct range range,
                                 uint32_t state)
{
    POKE(line->device, file.device);
    POKE(line->inode, file.inode);
    POKE(line->start, range.start);
    POKE(line->end, range.end);
    atomic_exchange(&line->state, state);
}

ALWAYS_INLINE void line_clear(struct line *line)
{
    atomic_store_explicit(&line->state, ACTION_NONE, memory_order_release);
}

/* False if the line is idle or on another file. */
bool line_read(struct line *line, struct file_id file, struct activity *activity);

/* Walks the lines that are busy on a file. Start with *cursor at 0. */
bool line_next_busy(struct file_id file, uint32_t *cursor, struct activity *activity);

#endif
