#include "registry/lines.h"

#include "registry/owners.h"
#include "sys/fault.h"

static void reset(struct line *line)
{
    uint32_t index = line_index(line);
    line_clear(line);
    POKE(line->turn, 0);
    atomic_store(&line->change, (PEEK(line->change) + 1) & ~UINT64_C(1));
    if (PEEK(registry.file->sleepers[index / 64]) & line_bit(index))
        atomic_fetch_and(&registry.file->sleepers[index / 64], ~line_bit(index));
    for (uint32_t group = 0; group < WATCH_GROUPS; group++) {
        _Atomic uint64_t *watchers = &registry.file->watchers[index / 64][group];
        if (PEEK(*watchers) & line_bit(index))
            atomic_fetch_and(watchers, ~line_bit(index));
    }
}

static struct line *take_among(uint32_t first, uint32_t limit, uint32_t token)
{
    for (uint32_t index = first; index < limit; index++) {
        struct line *line = &registry.file->lines[index];
        uint32_t user = atomic_load(&line->process);
        /* Until it is reset, the line shows a dead thread's doings, so not yet under our name. */
        if (!owner_is_current(user & ~TOKEN_RETIRED) &&
            atomic_compare_exchange_strong(&line->process, &user, token | TOKEN_RETIRED))
            return line;
    }
    return NULL;
}

static bool grow(uint32_t used)
{
    struct registry_file *file = registry.file;
    if (used >= LINE_LIMIT || !segment_back(&file->lines[used], 64 * sizeof(struct line)) ||
        !segment_back(file->watchers[used / 64], sizeof file->watchers[0]))
        return false;
    segment_grow(&file->header.lines_used, used + 64);
    return true;
}

struct line *line_take(uint32_t token, uint32_t thread)
{
    uint32_t used = lines_used();
    /* Newcomers mostly find room in the last group, so a crowd does not scan the table each. */
    struct line *line = used > 64 ? take_among(used - 64, used, token) : NULL;
    line = line ? line : take_among(0, used, token);
    for (; !line && grow(used); used += 64)
        line = take_among(used, used + 64, token);
    if (!line) {
        owner_retire_the_dead();
        line = take_among(0, lines_used(), token);
    }
    if (line) {
        FAULT_POINT("line taken");
        reset(line);
        POKE(line->thread, thread);
        atomic_store(&line->process, token);
    }
    return line;
}

void line_give_back(struct line *line)
{
    reset(line);
    atomic_store(&line->process, LINE_FREE);
}

void line_watch(struct line *line, uint32_t bucket)
{
    uint32_t index = line_index(line);
    atomic_fetch_or(&registry.file->watchers[index / 64][bucket % WATCH_GROUPS], line_bit(index));
}

bool line_read(struct line *line, struct file_id file, struct activity *activity)
{
    uint32_t state = atomic_load(&line->state);
    if (state == ACTION_NONE || PEEK(line->inode) != file.inode ||
        PEEK(line->device) != file.device)
        return false;
    *activity =
        (struct activity){line, state, PEEK(line->process), {PEEK(line->start), PEEK(line->end)}};
    return true;
}

bool line_next_busy(struct file_id file, uint32_t *cursor, struct activity *activity)
{
    uint32_t group = bucket_of(file) % WATCH_GROUPS;
    for (uint32_t used = lines_used(); *cursor < used; *cursor = (*cursor | 63) + 1) {
        uint32_t word = *cursor / 64;
        uint64_t watchers = atomic_load(&registry.file->watchers[word][group]) & -line_bit(*cursor);
        for (; watchers; watchers &= watchers - 1) {
            uint32_t index = word * 64 + (uint32_t)__builtin_ctzll(watchers);
            if (line_read(&registry.file->lines[index], file, activity)) {
                *cursor = index + 1;
                return true;
            }
        }
    }
    return false;
}
