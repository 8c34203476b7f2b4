/*
 * One owner's locks on a file. A lock is first claimed, which puts it in force beside whatever the
 * owner already holds, and then either withdrawn or settled. So a failed request changes nothing.
 * All return 0, -ENOLCK or DAMAGED unless they say otherwise, and wake whom they free.
 */
#ifndef MANDLOCK_REGISTRY_LOCKSET_H
#define MANDLOCK_REGISTRY_LOCKSET_H

#include "registry/tree.h"

/* The granted entries that `member` splits, converts and merges with. */
static inline struct query lockset_of(const struct lock *member, struct range range)
{
    enum lock_kind kind = member->traits.kind;
    return (struct query){
        .file = member->file,
        .range = range,
        .owner = member->owner,
        .tag = member->tag,
        .by_tag = true,
        .pending = GRANTED_ONLY,
        .mine = kind == KIND_RECORD || kind == KIND_AUSAM ? CLASSES_PROCESS : CLASSES_OF(kind),
    };
}

/*
 * Publishes *claim, a copy of `lock`, unless `conflicts` matches: then returns -EAGAIN and the
 * match. A record lock that touches none of its owner's needs no settling, and is published as
 * granted unless `lock` is marked pending; any other claim is pending.
 */
int lockset_claim(struct line *line, const struct lock *lock, const struct query *conflicts,
                  struct lock *claim, struct lock *blocker);

/* The line that made a pending claim, or NULL. */
struct line *lockset_claimant(const struct lock *claim);

/* Makes a pending claim into `lock`: the newest request wins and like neighbours merge. */
int lockset_settle(struct line *line, const struct lock *claim, const struct lock *lock);

/* Removes exactly this entry, if it is still there. */
int lockset_withdraw(struct line *line, const struct lock *entry);

/* Cuts a range out of it, unless anything in the bucket has changed since `word` was read. */
int lockset_cut_unchanged(struct line *line, const struct lock *entry, struct range range,
                          uint64_t word);

static inline int lockset_withdraw_unchanged(struct line *line, const struct lock *entry,
                                             uint64_t word)
{
    return lockset_cut_unchanged(line, entry, entry->range, word);
}

/* Cuts the query's range out of every entry that matches. Returns how many it changed. */
int lockset_release(struct line *line, const struct query *entries);

/* Whether there is room for the extra entry that releasing the middle of one would need. */
bool lockset_can_release(struct line *line, const struct query *entries);

/* Gives a description lock's entry to OWNER_NONE, where it merges with its like. */
int lockset_orphan(struct line *line, const struct lock *entry);

#endif
