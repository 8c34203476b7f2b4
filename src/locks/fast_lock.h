/*
 * The usual lock request: a record lock of a process with one thread, that meets no lock, sleeper
 * or transfer. It takes the steps of acquire.c and release.c without their means of waiting. At
 * anything else it undoes what it has done, and they take over.
 */
#ifndef MANDLOCK_LOCKS_FAST_LOCK_H
#define MANDLOCK_LOCKS_FAST_LOCK_H

#include "conflict/conflict.h"
#include "process/change.h"
#include "process/kernel_lock.h"
#include "process/membership.h"
#include "registry/lockset.h"
#include "registry/sleepers.h"
#include "registry/sweep.h"
#include "sys/calls.h"
#include "sys/fault.h"

ALWAYS_INLINE bool fast_lock_applies(const struct call *call, bool in_order)
{
    struct traits traits = call->subject.traits;
    return traits.kind == KIND_RECORD && !in_order && PEEK(call->caller->process->took_records) &&
           PEEK(call->caller->process->threads) <= 1 &&
           (traits.mirrored != STRENGTH_SHARED || traits.strength == STRENGTH_SHARED) &&
           !call->caller->remote_thread && !pool_is_scarce();
}

/* False if another thread has just begun, with which the call would have to take turns. */
ALWAYS_INLINE bool fast_lock_announce(struct call *call)
{
    call_announce(call, call->subject.file, call->subject.range, ACTION_LOCK);
    return atomic_load(&call->caller->process->threads) <= 1;
}

ALWAYS_INLINE int fast_lock_mirror(const struct call *call, enum strength strength)
{
    struct flock request = kernel_request_for(call->subject.range, strength);
    return sys_lock_call(call->fd, F_SETLK, &request);
}

ALWAYS_INLINE bool fast_lock_publish(struct call *call)
{
    const struct lock *lock = &call->subject;
    uint32_t unusual = CLASSES_OF(KIND_OFD) | CLASSES_OF(KIND_MAPPING) |
                       (lock->traits.crosses ? CLASSES_OF(KIND_FLOCK) : 0);
    struct query conflicts = {
        .file = lock->file,
        .range = lock->range,
        .owner = lock->owner,
        .theirs = (CLASSES_PROCESS & classes_excluding(lock->traits.strength)) | unusual,
        .mine = unusual};
    struct lock blocker;
    if (LIKELY(lockset_publish(call->slot, lock, &conflicts, &call->pending, &blocker) == 0))
        return true;
    call->pending.traits.strength = STRENGTH_NONE;
    return false;
}

ALWAYS_INLINE int fast_lock_steps(struct call *call)
{
    if (UNLIKELY(!fast_lock_announce(call) || !fast_lock_publish(call)))
        return RETRY;
    FAULT_POINT("published");
    if (UNLIKELY(!slot_is_alone(call->slot, bucket_of(call->subject.file))))
        return RETRY;
    if (call->subject.traits.mirrored) {
        change_enter(call, PHASE_IN_KERNEL);
        int error = fast_lock_mirror(call, call->subject.traits.mirrored);
        FAULT_POINT("kernel asked");
        if (UNLIKELY(error)) {
            change_enter(call, PHASE_PENDING);
            return RETRY;
        }
    }
    if (LIKELY(!call->pending.traits.pending))
        return 0;
    enum phase before = call->phase;
    change_enter(call, PHASE_COMMITTING);
    int result = lockset_commit(call->slot, &call->pending, &call->subject);
    change_enter(call, before);
    return result;
}

ALWAYS_INLINE int fast_lock(struct call *call)
{
    const struct lock *lock = &call->subject;
    struct sleeper sleeper;
    if (UNLIKELY(!registry_is_reachable() || !sweep_makes_room(call->slot) ||
                 sleeper_next_on(lock->file, lock->range, &(uint32_t){0}, &sleeper)))
        return RETRY;
    call->pending.traits.strength = STRENGTH_NONE;
    change_enter(call, PHASE_PENDING);
    int result = fast_lock_steps(call);
    if (UNLIKELY(result != 0)) {
        change_undo(call);
        call_retreat(call);
    }
    change_enter(call, PHASE_NONE);
    call->pending.traits.strength = STRENGTH_NONE;
    return result;
}

ALWAYS_INLINE int fast_unlock(struct call *call)
{
    struct query entries = lockset_of(&call->subject, call->subject.range);
    change_enter(call, PHASE_RELEASING);
    int result =
        call->caller->settings->kernel == KERNEL_OFF ? 0 : fast_lock_mirror(call, STRENGTH_NONE);
    FAULT_POINT("kernel released");
    return UNLIKELY(result) ? result : lockset_release(call->slot, &entries);
}

/* Returns false if it declines. Otherwise *result is as that of acquire or release_range. */
ALWAYS_INLINE bool fast_request(struct call *call, bool in_order, int *result)
{
    if (UNLIKELY(!fast_lock_applies(call, in_order)))
        return false;
    if (call->subject.traits.strength != STRENGTH_NONE)
        return (*result = fast_lock(call)) != RETRY;
    if (UNLIKELY(!fast_lock_announce(call))) {
        call_retreat(call);
        return false;
    }
    *result = fast_unlock(call);
    change_enter(call, PHASE_NONE);
    return true;
}

#endif
