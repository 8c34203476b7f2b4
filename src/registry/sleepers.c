#include "registry/sleepers.h"

#include "sys/calls.h"
#include "sys/fault.h"

enum {
    ACTION_SHIFT = 16,
    ENFORCED_SHIFT = 24,
    SPARED_SHIFT = 26
};

void sleeper_post(const struct sleeper *sleeper)
{
    struct line *line = sleeper->line;
    POKE(line->wait_device, sleeper->file.device);
    POKE(line->wait_inode, sleeper->file.inode);
    POKE(line->wait_start, sleeper->range.start);
    POKE(line->wait_end, sleeper->range.end);
    POKE(line->wait_since, sleeper->since);
    POKE(line->wait_ticket, sleeper->ticket);
    POKE(line->wait_classes, sleeper->classes);
    POKE(line->wait_blocker, sleeper->blocker);
    POKE(line->wait_details, traits_pack(sleeper->traits) |
                                 (uint32_t)sleeper->action << ACTION_SHIFT |
                                 (uint32_t)sleeper->enforced << ENFORCED_SHIFT |
                                 (uint32_t)sleeper->spared << SPARED_SHIFT);
    atomic_store(&line->wake, 0);

    uint32_t index = line_index(line);
    if (!(atomic_load(&registry.file->sleepers[index / 64]) & line_bit(index)))
        atomic_fetch_or(&registry.file->sleepers[index / 64], line_bit(index));
    FAULT_POINT("sleeper posted");
}

void sleeper_remove(struct line *line)
{
    uint32_t index = line_index(line);
    if (PEEK(registry.file->sleepers[index / 64]) & line_bit(index))
        atomic_fetch_and(&registry.file->sleepers[index / 64], ~line_bit(index));
}

ALWAYS_INLINE struct line *next_line(uint32_t *cursor)
{
    for (uint32_t used = lines_used(); *cursor < used; *cursor = (*cursor | 63) + 1) {
        uint64_t bits = atomic_load(&registry.file->sleepers[*cursor / 64]) & -line_bit(*cursor);
        if (bits) {
            *cursor = (*cursor & ~63U) + (uint32_t)__builtin_ctzll(bits) + 1;
            return &registry.file->lines[*cursor - 1];
        }
    }
    return NULL;
}

static struct sleeper sleeper_on(struct line *line)
{
    uint32_t details = PEEK(line->wait_details);
    return (struct sleeper){
        .line = line,
        .process = PEEK(line->process),
        .file = {PEEK(line->wait_inode), PEEK(line->wait_device)},
        .range = {PEEK(line->wait_start), PEEK(line->wait_end)},
        .action = (enum action)(details >> ACTION_SHIFT & 0xff),
        .traits = traits_unpack((uint16_t)details),
        .classes = PEEK(line->wait_classes),
        .enforced = (enum enforcement)(details >> ENFORCED_SHIFT & 3),
        .spared = details >> SPARED_SHIFT & 1,
        .blocker = PEEK(line->wait_blocker),
        .ticket = PEEK(line->wait_ticket),
        .since = PEEK(line->wait_since),
    };
}

bool sleeper_next(uint32_t *cursor, struct sleeper *sleeper)
{
    struct line *line = next_line(cursor);
    if (line)
        *sleeper = sleeper_on(line);
    return line;
}

static void wake(struct line *line)
{
    if (atomic_exchange(&line->wake, 1) == 0) {
        FAULT_POINT("about to wake");
        sys_futex_wake(&line->wake);
    }
}

static bool wants_bytes_to_itself(const struct sleeper *sleeper)
{
    return sleeper->action == ACTION_LOCK && sleeper->traits.kind == KIND_RECORD &&
           sleeper->traits.strength != STRENGTH_SHARED;
}

/*
 * Of those who want the same bytes to themselves, only one can win, so only the oldest is woken.
 * Its release wakes the next; if it is stopped or dead, the others' timers make up for it.
 */
void sleepers_wake(struct file_id file, struct range range)
{
    struct line *oldest = NULL;
    struct range contested = {0, 0};
    struct line *line;
    for (uint32_t cursor = 0; (line = next_line(&cursor));) {
        struct range wanted = {PEEK(line->wait_start), PEEK(line->wait_end)};
        if (!range_overlaps(wanted, range) || PEEK(line->wait_inode) != file.inode ||
            PEEK(line->wait_device) != file.device || atomic_load(&line->wake))
            continue;

        struct sleeper sleeper = sleeper_on(line);
        if (!wants_bytes_to_itself(&sleeper) || (oldest && !range_equal(wanted, contested))) {
            wake(line);
        } else if (!oldest || ticket_is_older(sleeper.ticket, PEEK(oldest->wait_ticket))) {
            oldest = line;
            contested = wanted;
        }
    }
    if (oldest)
        wake(oldest);
}

void sleepers_wake_behind(const struct lock *entry)
{
    struct sleeper sleeper;
    for (uint32_t cursor = 0; sleeper_next(&cursor, &sleeper);) {
        if (sleeper.blocker == entry->owner && file_equal(sleeper.file, entry->file))
            wake(sleeper.line);
    }
}

bool sleeper_inside(const struct line *line, struct sleeper *sleeper)
{
    for (uint32_t cursor = 0; sleeper_next(&cursor, sleeper);) {
        if (sleeper->line != line && lines_share_thread(sleeper->line, line))
            return true;
    }
    return false;
}
