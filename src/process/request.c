#include "process/request.h"

#include "process/acquire.h"
#include "process/drain.h"
#include "process/log.h"
#include "process/release.h"
#include "registry/lockset.h"
#include "sys/calls.h"

/* A test gives a flock request this long to end, and then goes by the registry's entry. */
#define TEST_NAPS 200
#define TEST_NAP (100 * MICROSECOND)

static bool is_covered(const struct request *request)
{
    const struct identity *identity = request->identity;
    if (LIKELY(!config.settings.only) || identity->state & (FD_COVERED | FD_NOT_COVERED))
        return !(identity->state & FD_NOT_COVERED);
    bool covered = config_covers(request->fd);
    descriptor_mark(identity, covered ? FD_COVERED : FD_NOT_COVERED, 0);
    return covered;
}

/* The kernel gives a write lock only to a writer, and a read lock only to a reader. */
static enum strength kernel_strength(const struct request *request)
{
    if (request->kind == KIND_FLOCK || request->kind == KIND_OFD ||
        request->strength == STRENGTH_NONE)
        return request->strength;
    uint32_t state = request->identity->state;
    if (config.settings.kernel == KERNEL_OFF || !(state & (FD_READABLE | FD_WRITABLE)))
        return STRENGTH_NONE;
    bool shares =
        request->strength == STRENGTH_SHARED ? state & FD_READABLE : !(state & FD_WRITABLE);
    return shares ? STRENGTH_SHARED : STRENGTH_EXCLUSIVE;
}

static struct lock lock_for(const struct request *request)
{
    struct lock lock = {
        .file = request->identity->file,
        .range = request->range,
        .owner = thread.token,
        .traits = {.kind = (uint8_t)request->kind,
                   .strength = (uint8_t)request->strength,
                   .mirrored = (uint8_t)kernel_strength(request),
                   .crosses = config.settings.dialect->flock_meets_records},
    };
    if (request->strength != STRENGTH_NONE && is_covered(request))
        lock.traits.enforcement = (uint8_t)request->enforcement;
    if (is_description_lock(lock.traits))
        lock.tag = (uint32_t)request->fd;
    return lock;
}

/* A vfork child has no token of its own, so only what the kernel keeps is open to it. */
static COLD int apply_without_registry(const struct request *request, bool is_borrowed)
{
    bool is_description = request->kind == KIND_FLOCK || request->kind == KIND_OFD;
    if (request->strength == STRENGTH_NONE ||
        (is_borrowed && is_description && request->patience == 0))
        return kernel_place(request->fd, request->kind, request->range, request->strength);
    if (is_borrowed && is_description)
        return kernel_await(request->fd, request->kind, request->range, request->strength);
    if (!is_borrowed)
        call_failure();
    return -ENOLCK;
}

int request_apply(const struct request *request)
{
    bool is_borrowed = is_vfork_child();
    struct call *call = is_borrowed ? NULL : call_begin((uintptr_t)request);
    if (UNLIKELY(!call))
        return apply_without_registry(request, is_borrowed);

    call->fd = request->fd;
    call->subject = lock_for(request);
    bool releases = request->strength == STRENGTH_NONE;
    int result = releases ? release_range(call) : acquire(call, request);
    if (UNLIKELY(result < 0))
        result = self_explain(result);
    if (log_is_on() && (releases ? result > 0 : result == 0))
        log_lock(releases ? "release" : "lock", request->fd, &call->subject, 0);
    if (log_is_on() && result == -ENOLCK)
        log_lock("refusal", request->fd, &call->subject, result);
    call_end(call);

    if (request->kind == KIND_FLOCK)
        descriptor_mark(request->identity, result == 0 && !releases ? FD_HAS_FLOCK : 0,
                        FD_HAS_FLOCK);
    if (result == -EAGAIN && request->busy_error)
        return request->busy_error;
    return result < 0 ? result : 0;
}

static int test_registry(struct call *call, const struct request *request,
                         struct kernel_lock *found)
{
    struct lock lock = lock_for(request);
    lock.traits.mirrored = STRENGTH_EXCLUSIVE; /* the kernel will be asked about OFD locks */
    uint32_t classes = classes_meeting(lock.traits);
    struct query query = {.file = lock.file,
                          .range = lock.range,
                          .owner = lock.owner,
                          .theirs = classes,
                          .mine = request->kind == KIND_OFD ? classes : 0,
                          .pending = GRANTED_ONLY};
    struct inquiry inquiry = {call, request->fd, request->strength, true, NULL};

    struct obstacle obstacle;
    int result;
    uint64_t word = atomic_load(bucket_word(lock.file));
    for (int naps = 0; (result = obstacle_find(&inquiry, &query, &obstacle)) == BLOCKED;) {
        if (obstacle.kind == OBSTACLE_PASSING && obstacle.entry_class & CLASSES_OF(KIND_FLOCK) &&
            naps++ < TEST_NAPS) {
            sys_nap(TEST_NAP);
            continue;
        }
        struct query holder = {.file = lock.file,
                               .range = lock.range,
                               .owner = obstacle.owner,
                               .mine = obstacle.entry_class,
                               .pending = GRANTED_ONLY};
        struct lock entry;
        if (tree_find(&holder, &entry) > 0) {
            pid_t pid =
                is_description_lock(entry.traits) ? DESCRIPTION_PID : owner_pid(entry.owner);
            *found = (struct kernel_lock){entry.range, entry.traits.strength, pid};
            break;
        }
        if (bucket_is_unchanged(bucket_word(lock.file), word))
            return DAMAGED;
        word = atomic_load(bucket_word(lock.file));
    }
    return result;
}

int request_test(const struct request *request, struct kernel_lock *found)
{
    struct call *call = is_vfork_child() ? NULL : call_begin((uintptr_t)request);
    int result = call ? self_explain(test_registry(call, request, found)) : 0;
    if (call)
        call_end(call);
    return result
               ? result
               : kernel_test(request->fd, request->kind, request->range, request->strength, found);
}
