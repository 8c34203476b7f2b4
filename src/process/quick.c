#include "process/quick.h"

bool quick_search_is_clear(const struct line *line, bool anywhere)
{
    enum action action = (enum action)(PEEK(line->state) & LINE_ACTION);
    uint32_t tails = action == ACTION_WRITE ? CLASSES_OF(KIND_TAIL) : 0;
    struct query query = {
        .file = {PEEK(line->inode), PEEK(line->device)},
        .range = anywhere ? RANGE_WHOLE : (struct range){PEEK(line->start), PEEK(line->end)},
        .owner = thread.token,
        .mine = tails,
        .theirs = classes_stopping(action) | tails,
        .enforced = ENFORCED_IF_MARKED,
    };
    struct lock entry;
    return !descriptors_are_outdated() && tree_find(&query, &entry) == 0;
}
