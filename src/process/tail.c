#include "process/tail.h"

#include "registry/lockset.h"

static struct query entries_on(struct file_id file, uint32_t classes)
{
    return (struct query){.file = file, .range = RANGE_WHOLE, .mine = classes, .theirs = classes};
}

int tail_take(const struct inquiry *inquiry, struct file_id file, int64_t from,
              struct obstacle *obstacle)
{
    struct call *call = inquiry->call;
    struct lock tail = {.file = file,
                        .range = {from, RANGE_MAX},
                        .owner = thread.token,
                        .traits = {.kind = KIND_TAIL,
                                   .strength = STRENGTH_EXCLUSIVE,
                                   .enforcement = ENFORCED_ALWAYS}};
    struct query others = entries_on(file, CLASSES_OF(KIND_TAIL));
    struct lock other;
    int result = lockset_claim(call->line, &tail, &others, &call->claim, &other);
    if (result != 0)
        call->claim.traits.strength = STRENGTH_NONE;
    /* A full table must not stop appends; they are still checked. */
    if (result != -EAGAIN)
        return result == -ENOLCK ? 0 : result;

    result = obstacle_examine(inquiry, &others, &other, obstacle);
    obstacle->wanted =
        (struct range){from < other.range.start ? from : other.range.start, RANGE_MAX};
    return result ? result : MOVED;
}

bool tail_was_revoked(const struct call *call)
{
    return call->tidy && call->claim.traits.strength != STRENGTH_NONE &&
           tree_locate(&call->claim) == 0;
}

static bool may_revoke(struct line *line, struct file_id file, int64_t size)
{
    struct activity holder;
    if (!line_read(line, file, &holder) || (uint64_t)size == PEEK(line->length))
        return true;

    /* With no lock to protect now, it is enough that later lockers wait for the call. */
    struct query locks = entries_on(file, CLASSES_LOCKS);
    locks.enforced = ENFORCED_IF_MARKED;
    struct lock lock;
    if (tree_find(&locks, &lock) != 0)
        return false;
    atomic_store(&line->start, 0);
    atomic_store(&line->end, RANGE_MAX);
    return tree_find(&locks, &lock) == 0;
}

bool tail_revoke(struct call *call, struct file_id file, int64_t size)
{
    struct query tails = entries_on(file, CLASSES_OF(KIND_TAIL));
    struct lock tail;
    uint64_t word = atomic_load(bucket_word(file));
    struct line *line = tree_find(&tails, &tail) > 0 ? lockset_claimant(&tail) : NULL;
    return line && may_revoke(line, file, size) &&
           lockset_withdraw_unchanged(call->line, &tail, word) == 0;
}
