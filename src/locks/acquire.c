#include "locks/acquire.h"

#include "conflict/description.h"
#include "locks/release.h"
#include "process/change.h"
#include "process/identity.h"
#include "process/membership.h"
#include "registry/lockset.h"
#include "registry/sweep.h"
#include "sys/fault.h"
#include "wait/in_flight.h"
#include "wait/sleep.h"

struct acquisition {
    struct call *call;
    const struct lock *lock;
    struct sleep sleep;
    struct conflict conflict;
    bool in_order;
    bool ignores_mappings;
    bool is_stalled;
    bool has_met_transfer;
};

static struct inquiry inquiry_of(const struct acquisition *it)
{
    enum strength wanted =
        it->lock->traits.strength == STRENGTH_SHARED ? STRENGTH_SHARED : STRENGTH_EXCLUSIVE;
    return (struct inquiry){it->call, it->call->fd, wanted,
                            it->sleep.patience == 0 || it->sleep.timed_out, NULL};
}

static int wait_in_queue(struct acquisition *it)
{
    uint32_t ticket = it->sleep.sleeper.ticket;
    struct sleeper other;
    for (uint32_t cursor = 0; sleeper_next(&cursor, &other);) {
        if (other.action == ACTION_LOCK && other.traits.kind == it->lock->traits.kind &&
            range_overlaps(other.range, it->lock->range) &&
            file_equal(other.file, it->lock->file) && other.process != it->call->caller->token &&
            (!ticket || ticket_is_older(other.ticket, ticket)) &&
            class_of(other.traits) & classes_excluding(it->lock->traits.strength) &&
            (it->sleep.patience ? owner_was_alive_lately : owner_is_alive)(other.process)) {
            it->conflict =
                (struct conflict){.kind = CONFLICT_QUEUE,
                                  .wanted = it->lock->range,
                                  .owner = other.process,
                                  .classes = classes_meeting(it->lock->traits) & CLASSES_PROCESS};
            return BLOCKED;
        }
    }
    return 0;
}

/* No lock can stop access through a mapping, so on a marked file none is promised. */
static int meet_mapping(struct acquisition *it, const struct query *conflicts,
                        const struct lock *mapping)
{
    struct inquiry inquiry = inquiry_of(it);
    inquiry.is_final = true;
    it->ignores_mappings = !file_is_marked(it->call->fd);
    int result =
        it->ignores_mappings ? 0 : conflict_examine(&inquiry, conflicts, mapping, &it->conflict);
    if (result == BLOCKED)
        return sleep_refuse(&it->sleep, &it->conflict, -EAGAIN);
    return result ? result : RETRY;
}

static int publish(struct acquisition *it)
{
    const struct lock *lock = it->lock;
    uint32_t classes = classes_meeting(lock->traits) & CLASSES_PROCESS;
    bool meets_mappings = lock->traits.enforcement != ENFORCED_NEVER &&
                          lock->traits.kind != KIND_FLOCK && !it->ignores_mappings;
    uint32_t mappings = meets_mappings ? CLASSES_OF(KIND_MAPPING) : 0;
    struct query conflicts = {.file = lock->file,
                              .range = lock->range,
                              .owner = lock->owner,
                              .theirs = classes | mappings,
                              .mine = (lock->traits.kind == KIND_OFD ? classes : 0) | mappings};

    /* Published as granted, it could merge with a thread's or a handler's lock before it fails. */
    struct lock pending;
    if (UNLIKELY(PEEK(it->call->caller->process->threads) > 1 || it->has_met_transfer)) {
        pending = *lock;
        pending.traits.pending = true;
        lock = &pending;
    }

    struct lock blocker;
    if (!sweep_makes_room(it->call->slot))
        return -ENOLCK;
    int result = lockset_publish(it->call->slot, lock, &conflicts, &it->call->pending, &blocker);
    if (LIKELY(result == 0))
        return 0;

    it->call->pending.traits.strength = STRENGTH_NONE;
    if (result != -EAGAIN)
        return result;
    if (blocker.traits.kind == KIND_MAPPING)
        return meet_mapping(it, &conflicts, &blocker);
    struct inquiry inquiry = inquiry_of(it);
    result = conflict_examine(&inquiry, &conflicts, &blocker, &it->conflict);
    return result ? result : RETRY;
}

/* After the pending lock: a description lock published any later has seen it. */
static int meet_descriptions(struct acquisition *it)
{
    const struct lock *lock = it->lock;
    uint32_t classes = classes_meeting(lock->traits) & CLASSES_DESCRIPTION;
    if (!classes || (!PEEK(it->call->caller->process->took_descriptions) &&
                     tree_is_clear_for(bucket_word(lock->file), &lock->owner)))
        return 0;

    struct query query = {.file = lock->file,
                          .range = lock->range,
                          .owner = lock->owner,
                          .mine = classes & CLASSES_OF(KIND_OFD)};
    struct lock own;
    struct kernel_lock found;
    if (tree_find(&query, &own) > 0 &&
        kernel_test(it->call->fd, KIND_RECORD, lock->range, lock->traits.strength, &found) > 0) {
        it->conflict =
            (struct conflict){.kind = CONFLICT_KERNEL, .wanted = lock->range, .pid = found.pid};
        return BLOCKED;
    }
    query.mine = 0;
    query.theirs = classes;
    struct inquiry inquiry = inquiry_of(it);
    return conflict_find(&inquiry, &query, &it->conflict);
}

/* The pending lock stays in force meanwhile, so that a stream of I/O cannot starve the request. */
static int outwait_transfers(struct acquisition *it)
{
    struct call *call = it->call;
    if (it->lock->traits.enforcement == ENFORCED_NEVER && !it->lock->traits.mirrored)
        return 0;
    int result;
    while ((result = wait_for_io(call, call->fd, it->lock, &it->conflict)) == BLOCKED) {
        it->has_met_transfer = true;
        if (!call->pending.traits.pending)
            return RETRY;
        result = sleep_round(&it->sleep, &it->conflict);
        if (result != 0 || call->phase == PHASE_NONE)
            break;
    }
    /* A handler has forked, and this is the child, which has no pending lock. */
    return result >= 0 && call->phase == PHASE_NONE ? RETRY : result;
}

static COLD int kernel_is_busy(struct acquisition *it)
{
    const struct lock *lock = it->lock;
    uint32_t classes = classes_excluding(lock->traits.strength) &
                       CLASSES_OF(lock->traits.kind == KIND_FLOCK ? KIND_FLOCK : KIND_OFD);
    it->conflict = (struct conflict){.kind = CONFLICT_KERNEL, .wanted = lock->range};

    struct query query = {.file = lock->file,
                          .range = lock->range,
                          .mine = classes,
                          .theirs = classes,
                          .pending = GRANTED_ONLY};
    struct lock entry;
    struct kernel_lock found;
    if (tree_find(&query, &entry) > 0) {
        it->conflict.owner = entry.owner;
        it->conflict.classes = classes | (classes_meeting(lock->traits) & CLASSES_PROCESS);
    }
    if (lock->traits.kind != KIND_FLOCK && kernel_test(it->call->fd, lock->traits.kind, lock->range,
                                                       lock->traits.strength, &found) > 0)
        it->conflict.pid = found.pid;
    return BLOCKED;
}

static int ask_kernel(struct acquisition *it)
{
    struct call *call = it->call;
    const struct lock *lock = it->lock;
    if (!lock->traits.mirrored)
        return 0;

    /* A read lock in the kernel would not notice the outside readers that this one must exclude. */
    bool is_weaker =
        lock->traits.mirrored == STRENGTH_SHARED && lock->traits.strength != STRENGTH_SHARED;
    enum phase before = call->phase;
    change_enter(call, PHASE_IN_KERNEL);
    int result = kernel_place(call->fd, lock->traits.kind, lock->range, lock->traits.mirrored);
    FAULT_POINT("kernel asked");
    struct kernel_lock found;
    if (result == 0 && is_weaker &&
        kernel_test(call->fd, KIND_RECORD, lock->range, STRENGTH_EXCLUSIVE, &found) > 0)
        return kernel_is_busy(it);
    if (result != 0)
        change_enter(call, before);
    return result == -EAGAIN ? kernel_is_busy(it) : result;
}

static int commit(struct call *call)
{
    enum phase before = call->phase;
    change_enter(call, PHASE_COMMITTING);
    int result = change_commit(call);
    change_enter(call, before);
    return result;
}

/* What a request must wait for before it may even be pending. */
static int wait_to_publish(struct acquisition *it)
{
    if (UNLIKELY(it->in_order) && wait_in_queue(it) == BLOCKED)
        return BLOCKED;
    bool is_still_stalled = UNLIKELY(it->is_stalled) &&
                            wait_for_io(it->call, it->call->fd, it->lock, &it->conflict) == STALLED;
    return is_still_stalled ? STALLED : CLEAR;
}

/* Each step returns CLEAR to go on to the next. After any other outcome, nothing has changed. */
static int take_steps(struct acquisition *it)
{
    int result = wait_to_publish(it);
    if (result != CLEAR)
        return result;
    release_announce(it->call);
    result = publish(it);
    FAULT_POINT("published");
    if (result == CLEAR)
        result = meet_descriptions(it);
    if (result == CLEAR)
        result = outwait_transfers(it);
    if (result == CLEAR)
        result = ask_kernel(it);
    if (result == CLEAR && it->call->pending.traits.pending)
        result = commit(it->call);
    return result;
}

static int attempt(struct acquisition *it)
{
    struct call *call = it->call;
    call->subject.owner = call->caller->token;
    call->pending.traits.strength = STRENGTH_NONE;
    /* After a wait in the kernel, the lock is there already. */
    if (call->phase == PHASE_NONE)
        change_enter(call, PHASE_PENDING);

    int result = take_steps(it);
    if (LIKELY(result == CLEAR))
        change_enter(call, PHASE_NONE);
    else
        change_undo(call);
    call->pending.traits.strength = STRENGTH_NONE;
    call_retreat(call);
    it->is_stalled = result == STALLED;
    return result;
}

/* The kernel's own queue is fair to outside lockers, and wakes at once. */
static bool can_wait_in_kernel(const struct acquisition *it)
{
    const struct traits *traits = &it->lock->traits;
    return it->conflict.kind == CONFLICT_KERNEL && it->sleep.patience == WAIT_FOREVER &&
           it->call->caller->settings->dialect->restarts && traits->kind != KIND_AUSAM &&
           (traits->mirrored == STRENGTH_EXCLUSIVE || traits->mirrored == traits->strength);
}

static int wait_in_kernel(struct acquisition *it)
{
    struct call *call = it->call;
    int result = sleep_announce(&it->sleep, &it->conflict);
    if (result != 0)
        return result;
    change_enter(call, PHASE_WAITING_IN_KERNEL);
    result =
        kernel_await(call->fd, it->lock->traits.kind, it->lock->range, it->lock->traits.mirrored);
    change_enter(call, result == 0 ? PHASE_IN_KERNEL : PHASE_NONE);
    if (result == -EDEADLK)
        return sleep_refuse(&it->sleep, &it->conflict, result);
    return result == 0 && !call_refresh(call) ? -ENOLCK : result;
}

/* A signal handler sleeps on one of our locks, with the transfer that we wait for half done. */
static bool is_deadlocked_with_handler(const struct acquisition *it)
{
    struct sleeper other;
    for (uint32_t cursor = 0;
         it->is_stalled && it->sleep.timeouts > 8 && sleeper_next(&cursor, &other);) {
        if (other.process == it->conflict.owner && other.blocker == it->call->caller->token &&
            other.classes)
            return it->sleep.patience > 0;
    }
    return false;
}

static COLD int wait_and_retry(struct acquisition *it, int result)
{
    while (result > 0) {
        if (result == RETRY)
            result = call_refresh(it->call) ? 0 : -ENOLCK;
        else if (is_deadlocked_with_handler(it))
            result = sleep_refuse(&it->sleep, &it->conflict, -EDEADLK);
        else
            result = can_wait_in_kernel(it) ? wait_in_kernel(it)
                                            : sleep_round(&it->sleep, &it->conflict);
        if (result == 0 && !descriptor_still_names(it->call->caller, it->call->fd, it->lock->file))
            result = -EBADF;
        result = result ? result : attempt(it);
    }
    bool was_queued = it->sleep.is_posted && it->in_order;
    sleep_finish(&it->sleep);
    if (was_queued)
        sleepers_wake(it->lock->file, it->lock->range);
    return result;
}

/* flock converts by letting go first. */
static void release_other_flock(struct call *call)
{
    struct query own = lockset_of(&call->subject, RANGE_WHOLE);
    own.mine &= ~class_of(call->subject.traits);
    struct lock entry;
    if (tree_find(&own, &entry) > 0)
        release_range(call);
}

static COLD void note_first_lock(const struct caller *caller, _Atomic bool *took)
{
    /* Until now no close was examined, and one may have been of the registry's file. */
    atomic_store(took, true);
    POKE(unshared.registry_checked_at, 0);
    if (registry_is_reachable() && !caller->remote_thread)
        owner_renew(caller->token);
}

int acquire(struct call *call, int64_t patience, int busy_error, bool in_order)
{
    struct member *process = call->caller->process;
    struct traits traits = call->subject.traits;
    _Atomic bool *took =
        is_description_lock(traits) ? &process->took_descriptions : &process->took_records;
    if (UNLIKELY(!PEEK(*took)))
        note_first_lock(call->caller, took);
    if (!registry_is_reachable())
        return -ENOLCK;
    if (traits.kind == KIND_FLOCK)
        release_other_flock(call);

    struct acquisition it;
    it.call = call;
    it.lock = &call->subject;
    it.in_order = in_order;
    it.ignores_mappings = it.is_stalled = it.has_met_transfer = false;
    sleep_prepare(&it.sleep, call->caller, call);
    it.sleep.fd = call->fd;
    it.sleep.patience = patience;
    it.sleep.busy_error = busy_error;
    it.sleep.sleeper.file = call->subject.file;
    it.sleep.sleeper.action = ACTION_LOCK;
    it.sleep.sleeper.traits = traits;
    it.sleep.sleeper.spared =
        is_description_lock(traits) && !(traits.kind == KIND_FLOCK && traits.crosses);

    int result = attempt(&it);
    return LIKELY(result == 0 && !it.sleep.is_posted) ? 0 : wait_and_retry(&it, result);
}
