#include "process/acquire.h"

#include "process/config.h"
#include "process/description.h"
#include "process/drain.h"
#include "process/release.h"
#include "process/sleep.h"
#include "registry/lockset.h"
#include "sys/fault.h"

#include <pthread.h>

/* A result of one attempt, beside 0, BLOCKED, STALLED and the errors. */
#define AGAIN 3

struct acquisition {
    struct call *call;
    const struct lock *lock;
    struct sleep sleep;
    struct obstacle obstacle;
    bool ignores_mappings;
    bool is_stalled;
    bool has_met_transfer;
    bool holds_in_kernel; /* from a blocking call, ahead of the registry */
};

static void withdraw_claim(struct call *call)
{
    lockset_withdraw(call->line, &call->claim);
}

static void restore_kernel(struct call *call)
{
    struct query entries = lockset_of(&call->subject, call->subject.range);
    kernel_restore(call->fd, call->subject.traits.kind, &entries, call->subject.traits.mirrored);
}

static void undo_claim_and_kernel(struct call *call)
{
    withdraw_claim(call);
    if (call->subject.traits.mirrored)
        restore_kernel(call);
}

static void undo_kernel_wait(struct call *call)
{
    int type;
    pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type);
    restore_kernel(call);
}

static int settle(struct call *call)
{
    if (is_description_lock(call->subject.traits))
        description_clear_displaced(call);
    return lockset_settle(call->line, &call->claim, &call->subject);
}

static void finish_settling(struct call *call)
{
    settle(call);
}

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
        if (other.action == ACTION_LOCK && other.traits.kind == KIND_AUSAM &&
            file_equal(other.file, it->lock->file) && other.process != thread.token &&
            (!ticket || ticket_is_older(other.ticket, ticket)) &&
            class_of(other.traits) & classes_excluding(it->lock->traits.strength) &&
            owner_was_alive_lately(other.process)) {
            it->obstacle =
                (struct obstacle){.kind = OBSTACLE_QUEUE,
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
        it->ignores_mappings ? 0 : obstacle_examine(&inquiry, conflicts, mapping, &it->obstacle);
    if (result == BLOCKED)
        return sleep_refuse(&it->sleep, &it->obstacle, -EAGAIN);
    return result ? result : AGAIN;
}

static int claim(struct acquisition *it)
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
    if (UNLIKELY(PEEK(self.threads) > 1 || it->has_met_transfer)) {
        pending = *lock;
        pending.traits.pending = true;
        lock = &pending;
    }

    struct lock blocker;
    it->call->claim.traits.strength = STRENGTH_NONE;
    HANDLER_FENCE();
    it->call->tidy = it->holds_in_kernel ? undo_claim_and_kernel : withdraw_claim;
    int result = lockset_claim(it->call->line, lock, &conflicts, &it->call->claim, &blocker);
    if (LIKELY(result == 0))
        return 0;

    it->call->tidy = it->holds_in_kernel ? restore_kernel : NULL;
    if (result != -EAGAIN)
        return result;
    if (blocker.traits.kind == KIND_MAPPING)
        return meet_mapping(it, &conflicts, &blocker);
    struct inquiry inquiry = inquiry_of(it);
    result = obstacle_examine(&inquiry, &conflicts, &blocker, &it->obstacle);
    return result ? result : AGAIN;
}

/* After the claim: a description lock claimed any later has seen it. */
static int meet_descriptions(struct acquisition *it)
{
    const struct lock *lock = it->lock;
    uint32_t classes = classes_meeting(lock->traits) & CLASSES_DESCRIPTION;
    if (!classes ||
        (!PEEK(self.took_descriptions) && tree_is_clear_for(bucket_word(lock->file), &lock->owner)))
        return 0;

    struct query query = {.file = lock->file,
                          .range = lock->range,
                          .owner = lock->owner,
                          .mine = classes & CLASSES_OF(KIND_OFD)};
    struct lock own;
    struct kernel_lock found;
    if (tree_find(&query, &own) > 0 &&
        kernel_test(it->call->fd, KIND_RECORD, lock->range, lock->traits.strength, &found) > 0) {
        it->obstacle =
            (struct obstacle){.kind = OBSTACLE_KERNEL, .wanted = lock->range, .pid = found.pid};
        return BLOCKED;
    }
    query.mine = 0;
    query.theirs = classes;
    struct inquiry inquiry = inquiry_of(it);
    return obstacle_find(&inquiry, &query, &it->obstacle);
}

/* The claim stays in force meanwhile, so that a stream of I/O cannot starve the request. */
static int outwait_transfers(struct acquisition *it)
{
    struct call *call = it->call;
    if (it->lock->traits.enforcement == ENFORCED_NEVER && !it->lock->traits.mirrored)
        return 0;
    int result;
    while ((result = drain(call, call->fd, it->lock, &it->obstacle)) == BLOCKED) {
        it->has_met_transfer = true;
        if (!call->claim.traits.pending)
            return AGAIN;
        result = sleep_round(&it->sleep, &it->obstacle);
        if (result != 0 || !call->tidy)
            break;
    }
    /* A handler has forked, and this is the child, which has no claim. */
    return result >= 0 && !call->tidy ? AGAIN : result;
}

static COLD int kernel_is_busy(struct acquisition *it)
{
    const struct lock *lock = it->lock;
    uint32_t classes = classes_excluding(lock->traits.strength) &
                       CLASSES_OF(lock->traits.kind == KIND_FLOCK ? KIND_FLOCK : KIND_OFD);
    it->obstacle = (struct obstacle){.kind = OBSTACLE_KERNEL, .wanted = lock->range};

    struct query query = {.file = lock->file,
                          .range = lock->range,
                          .mine = classes,
                          .theirs = classes,
                          .pending = GRANTED_ONLY};
    struct lock entry;
    struct kernel_lock found;
    if (tree_find(&query, &entry) > 0) {
        it->obstacle.owner = entry.owner;
        it->obstacle.classes = classes | (classes_meeting(lock->traits) & CLASSES_PROCESS);
    }
    if (lock->traits.kind != KIND_FLOCK && kernel_test(it->call->fd, lock->traits.kind, lock->range,
                                                       lock->traits.strength, &found) > 0)
        it->obstacle.pid = found.pid;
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
    call->tidy = undo_claim_and_kernel;
    int result = kernel_place(call->fd, lock->traits.kind, lock->range, lock->traits.mirrored);
    FAULT_POINT("kernel asked");
    struct kernel_lock found;
    if (result == 0 && is_weaker &&
        kernel_test(call->fd, KIND_RECORD, lock->range, STRENGTH_EXCLUSIVE, &found) > 0)
        return kernel_is_busy(it);
    if (result != 0 && !it->holds_in_kernel)
        call->tidy = withdraw_claim;
    return result == -EAGAIN ? kernel_is_busy(it) : result;
}

static int attempt(struct acquisition *it)
{
    struct call *call = it->call;
    call->subject.owner = thread.token;
    int result = UNLIKELY(it->lock->traits.kind == KIND_AUSAM) ? wait_in_queue(it) : 0;
    if (UNLIKELY(it->is_stalled) && result == 0 &&
        drain(call, call->fd, it->lock, &it->obstacle) == STALLED)
        result = STALLED;

    if (LIKELY(result == 0)) {
        release_announce(call);
        result = claim(it);
    }
    FAULT_POINT("claimed");
    result = result ? result : meet_descriptions(it);
    result = result ? result : outwait_transfers(it);
    result = result ? result : ask_kernel(it);
    if (result == 0 && call->claim.traits.pending) {
        call->tidy = finish_settling;
        result = settle(call);
        call->tidy = undo_claim_and_kernel;
    }

    if (result != 0 && call->tidy)
        call->tidy(call);
    call->tidy = NULL;
    call_retreat(call);
    it->holds_in_kernel = false;
    it->is_stalled = result == STALLED;
    return result;
}

/* The kernel's own queue is fair to outside lockers, and wakes at once. */
static bool can_wait_in_kernel(const struct acquisition *it)
{
    const struct traits *traits = &it->lock->traits;
    return it->obstacle.kind == OBSTACLE_KERNEL && it->sleep.patience == WAIT_FOREVER &&
           config.settings.dialect->restarts && traits->kind != KIND_AUSAM &&
           (traits->mirrored == STRENGTH_EXCLUSIVE || traits->mirrored == traits->strength);
}

static int wait_in_kernel(struct acquisition *it)
{
    struct call *call = it->call;
    int result = sleep_announce(&it->sleep, &it->obstacle);
    if (result != 0)
        return result;
    call->tidy = undo_kernel_wait;
    result =
        kernel_await(call->fd, it->lock->traits.kind, it->lock->range, it->lock->traits.mirrored);
    it->holds_in_kernel = result == 0;
    call->tidy = result == 0 ? restore_kernel : NULL;
    if (result == -EDEADLK)
        return sleep_refuse(&it->sleep, &it->obstacle, result);
    return result == 0 && !call_refresh(call) ? -ENOLCK : result;
}

/* A signal handler sleeps on one of our locks, with the transfer that we wait for half done. */
static bool is_deadlocked_with_handler(const struct acquisition *it)
{
    struct sleeper other;
    for (uint32_t cursor = 0;
         it->is_stalled && it->sleep.timeouts > 8 && sleeper_next(&cursor, &other);) {
        if (other.process == it->obstacle.owner && other.blocker == thread.token && other.classes)
            return it->sleep.patience > 0;
    }
    return false;
}

static COLD int wait_and_retry(struct acquisition *it, int result)
{
    while (result > 0) {
        if (result == AGAIN)
            result = call_refresh(it->call) ? 0 : -ENOLCK;
        else if (is_deadlocked_with_handler(it))
            result = sleep_refuse(&it->sleep, &it->obstacle, -EDEADLK);
        else
            result = can_wait_in_kernel(it) ? wait_in_kernel(it)
                                            : sleep_round(&it->sleep, &it->obstacle);
        if (result == 0 && !descriptor_still_names(it->call->fd, it->lock->file))
            result = -EBADF;
        result = result ? result : attempt(it);
    }
    bool was_queued = it->sleep.is_posted && it->lock->traits.kind == KIND_AUSAM;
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

static COLD void note_first_lock(_Atomic bool *took)
{
    /* Until now no close was examined, and one may have been of the registry's file. */
    atomic_store(took, true);
    POKE(self.checked_at, 0);
    if (self_registry_is_shared())
        owner_renew(thread.token);
}

int acquire(struct call *call, const struct request *request)
{
    struct traits traits = call->subject.traits;
    _Atomic bool *took = is_description_lock(traits) ? &self.took_descriptions : &self.took_records;
    if (UNLIKELY(!PEEK(*took)))
        note_first_lock(took);
    if (!self_registry_is_shared())
        return -ENOLCK;
    if (traits.kind == KIND_FLOCK)
        release_other_flock(call);

    struct acquisition it;
    it.call = call;
    it.lock = &call->subject;
    it.ignores_mappings = it.is_stalled = it.has_met_transfer = it.holds_in_kernel = false;
    sleep_prepare(&it.sleep, call);
    it.sleep.fd = call->fd;
    it.sleep.patience = request->patience;
    it.sleep.busy_error = request->busy_error ? request->busy_error : -EAGAIN;
    it.sleep.sleeper.file = call->subject.file;
    it.sleep.sleeper.action = ACTION_LOCK;
    it.sleep.sleeper.traits = traits;
    it.sleep.sleeper.spared =
        is_description_lock(traits) && !(traits.kind == KIND_FLOCK && traits.crosses);

    int result = attempt(&it);
    return LIKELY(result == 0 && !it.sleep.is_posted) ? 0 : wait_and_retry(&it, result);
}
