/*
 * The guard is a record lock of this process, so that it ends with the process. That puts it in
 * one set with the process's own locks: it goes only where they leave a gap, and is lifted by
 * making the kernel match the registry again.
 */
#include "process/guard.h"

#include "process/description.h"
#include "process/drain.h"
#include "process/message.h"
#include "registry/lockset.h"

struct guard {
    struct call *call;
    const struct identity *identity;
    enum strength strength;
    bool can_lock; /* the descriptor's mode allows it; otherwise the kernel is only asked */
    bool passes_shared;
    bool passes_guards; /* those of this registry, whose turn it has not waited for */
    struct obstacle *obstacle;
};

static bool upgrades_own_locks(const struct guard *guard)
{
    /* Going back to a read lock needs a descriptor that can read. */
    return guard->strength == STRENGTH_EXCLUSIVE && guard->can_lock &&
           guard->identity->state & FD_READABLE;
}

/* The next line of another thread that has, or wants, a kernel lock on some of these bytes. */
static bool next_rival(const struct guard *guard, struct range range, uint32_t *cursor,
                       struct activity *rival)
{
    while (line_next_busy(guard->identity->file, cursor, rival)) {
        if (state_takes_turns(rival->state) && range_overlaps(rival->range, range) &&
            !lines_share_thread(rival->line, guard->call->line) && owner_is_current(rival->process))
            return true;
    }
    return false;
}

/* Asked after the kernel, so a guard that has just been lifted is missed; the retry mends that. */
static bool is_guard_of_a_rival(const struct guard *guard, const struct kernel_lock *found)
{
    struct activity rival;
    for (uint32_t cursor = 0; next_rival(guard, found->range, &cursor, &rival);) {
        if (owner_pid(rival.process) == found->pid)
            return true;
    }
    return false;
}

/* The registry has ruled on its own members' locks already, and on those of our descriptions. */
static bool is_known(const struct guard *guard, const struct kernel_lock *found)
{
    /* A file server knows a flock as a record lock on the whole file. */
    enum lock_kind kind = found->pid == DESCRIPTION_PID ? KIND_OFD : KIND_FLOCK;
    if (kind == KIND_FLOCK &&
        !(guard->identity->state & FD_ON_NETWORK && range_equal(found->range, RANGE_WHOLE)))
        return false;

    struct query query = {.file = guard->identity->file,
                          .range = found->range,
                          .mine = CLASSES_OF(kind),
                          .theirs = CLASSES_OF(kind)};
    struct lock entry;
    for (; tree_find(&query, &entry) > 0; query.after = &entry) {
        if ((!found->strength || entry.traits.mirrored == found->strength) &&
            owner_was_alive_lately(entry.owner))
            return true;
    }
    return description_is_ours(query.file, kind, found->range);
}

static int cover(const struct guard *guard, struct range range, bool locks)
{
    struct call *call = guard->call;
    for (struct range part = range;;) {
        int result = locks ? kernel_place(call->fd, KIND_RECORD, part, guard->strength) : -EAGAIN;
        struct kernel_lock found = {.range = part};
        if (result == -EAGAIN) {
            result = kernel_test_first(call->fd, KIND_RECORD, part, guard->strength, &found);
            /* Gone already, or a flock: an NFS client with a delegation tests without the server.
             */
            if (result == 0 && locks)
                return is_known(guard, &(struct kernel_lock){.range = RANGE_WHOLE})
                           ? 0
                           : obstacle_passing(guard->obstacle, range, OWNER_NONE);
        }
        if (result < 0) {
            message_once(
                TOPIC_NO_KERNEL_LOCKS,
                "a file system refuses locks%e, so I/O there obeys only this host's registry",
                -result);
            return 0;
        }

        if (result > 0 && !(guard->passes_shared && found.strength == STRENGTH_SHARED) &&
            !(guard->passes_guards && is_guard_of_a_rival(guard, &found)) &&
            !is_known(guard, &found)) {
            *guard->obstacle = (struct obstacle){.kind = OBSTACLE_KERNEL, .pid = found.pid};
            return BLOCKED;
        }
        if (result > 0 && found.range.start > part.start) {
            part.end = found.range.start - 1;
        } else {
            int64_t done = result > 0 ? found.range.end : part.end;
            if (done >= range.end)
                return 0;
            part = (struct range){done + 1, range.end};
        }
    }
}

/* The first entry in the range whose kernel copy stands where the guard would go. */
static bool next_covered(const struct guard *guard, struct range range, struct lock *entry)
{
    struct query query = {.file = guard->identity->file,
                          .range = range,
                          .owner = thread.token,
                          .mine = CLASSES_PROCESS,
                          .theirs = CLASSES_PROCESS | CLASSES_OF(KIND_OFD)};
    for (; tree_find(&query, entry) > 0; query.after = entry) {
        bool is_ours = entry->owner == thread.token;
        enum strength copy = entry->traits.mirrored;
        if (is_ours
                ? !entry->traits.pending && copy &&
                      (copy == STRENGTH_EXCLUSIVE || !upgrades_own_locks(guard))
                : copy && (copy == STRENGTH_EXCLUSIVE || guard->strength == STRENGTH_EXCLUSIVE) &&
                      (entry->traits.pending || !is_description_lock(entry->traits)) &&
                      owner_was_alive_lately(entry->owner))
            return true;
    }
    return false;
}

static int cover_gaps(const struct guard *guard, struct range range)
{
    struct lock entry;
    while (next_covered(guard, range, &entry)) {
        struct range covered = range_intersection(entry.range, range);
        int result =
            covered.start > range.start
                ? cover(guard, (struct range){range.start, covered.start - 1}, guard->can_lock)
                : 0;
        if (result == 0 && entry.owner == thread.token && entry.traits.mirrored < guard->strength)
            result = cover(guard, covered, false);
        if (result != 0 || covered.end == range.end)
            return result;
        range.start = covered.end + 1;
    }
    return cover(guard, range, guard->can_lock);
}

int guard_place(struct call *call, const struct identity *identity, enum strength strength,
                struct range range, int64_t reach, struct obstacle *obstacle)
{
    if (UNLIKELY(!PEEK(self.has_guarded)))
        atomic_store(&self.has_guarded, true);
    struct guard guard = {call, identity, strength, .obstacle = obstacle};
    struct range all = {range.start, reach};

    /* A handler cannot give up the turn that it interrupted, so two could wait for each other. */
    struct activity rival;
    guard.passes_guards =
        call_interrupts_a_turn(call) && next_rival(&guard, all, &(uint32_t){0}, &rival);
    int result = guard.passes_guards ? 0 : drain_earlier_turns(call, identity->file, obstacle);
    if (result != 0)
        return result;

    /* Nor must it lift the guard, or undo the request, that it interrupted. */
    guard.can_lock = identity->state & (strength == STRENGTH_SHARED ? FD_READABLE : FD_WRITABLE) &&
                     !guard.passes_guards && !call_is_inside_a_change_of(call, identity->file) &&
                     !is_vfork_child();
    struct lock own = {.file = identity->file, .range = all, .owner = thread.token};
    own.traits.mirrored = upgrades_own_locks(&guard) ? STRENGTH_EXCLUSIVE : STRENGTH_NONE;
    own.traits.strength = guard.can_lock ? (uint8_t)strength : STRENGTH_NONE;
    call->subject = own;

    result = range.start <= range.end ? cover_gaps(&guard, range) : 0;
    guard.passes_shared = true;
    if (result == 0 && reach > range.end)
        result = cover_gaps(&guard, (struct range){range.end + 1, reach});
    obstacle->wanted = range.start <= range.end ? range : all;
    return result;
}

void guard_lift(struct call *call)
{
    const struct lock *guard = &call->subject;
    if (guard->traits.strength == STRENGTH_NONE)
        return;
    struct query entries = lockset_of(guard, guard->range);
    kernel_restore(call->fd, KIND_RECORD, &entries, guard->traits.mirrored);
    call->subject.traits.strength = STRENGTH_NONE;
}
