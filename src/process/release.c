#include "process/release.h"

#include "process/drain.h"
#include "process/kernel.h"
#include "process/log.h"
#include "registry/lockset.h"
#include "sys/calls.h"
#include "sys/fault.h"

/* Each is some 20 ms. After that the other thread is stuck, and an unlock must not be. */
#define TURNS_AWAITED 12

ALWAYS_INLINE void take_turn(struct call *call, uint32_t state)
{
    call_announce(call, call->subject.file, call->subject.range, state);
    if (LIKELY(atomic_load(&self.threads) <= 1) ||
        (config.settings.kernel == KERNEL_OFF && !is_description_lock(call->subject.traits) &&
         !PEEK(self.has_pinned)))
        return;
    struct obstacle obstacle;
    for (int i = 0; i < TURNS_AWAITED && call->line &&
                    drain_earlier_turns(call, call->subject.file, &obstacle);
         i++)
        continue;
    call_refresh(call);
}

void release_announce(struct call *call)
{
    take_turn(call, ACTION_LOCK);
}

struct call *release_pin(struct file_id file, uintptr_t frame)
{
    struct call *call = call_begin(frame);
    if (call) {
        atomic_store(&self.has_pinned, true);
        atomic_store(&self.has_guarded, true);
        call->subject = (struct lock){.file = file, .range = RANGE_WHOLE};
        take_turn(call, ACTION_LOCK | LINE_PINS);
    }
    return call;
}

/* The kernel first, so that a sleeper woken by the registry finds the way clear there too. */
static int release_now(struct call *call)
{
    const struct lock *lock = &call->subject;
    bool is_description = is_description_lock(lock->traits);
    if (is_description || config.settings.kernel != KERNEL_OFF) {
        int error = kernel_place(call->fd, lock->traits.kind, lock->range, STRENGTH_NONE);
        if (error)
            return error;
    }
    FAULT_POINT("kernel released");
    struct query entries = lockset_of(lock, lock->range);
    int count = lockset_release(call->line, &entries);
    /* The lock may have been taken by a relative, or through a duplicate. */
    if (is_description && count == 0)
        sleepers_wake(lock->file, lock->range);
    return count;
}

static void finish_release(struct call *call)
{
    release_now(call);
}

int release_range(struct call *call)
{
    struct query entries = lockset_of(&call->subject, call->subject.range);
    if (!lockset_can_release(call->line, &entries))
        return -ENOLCK;
    release_announce(call);
    call->tidy = finish_release;
    int result = release_now(call);
    call->tidy = NULL;
    call_retreat(call);
    return result;
}

static struct query records_on(struct file_id file)
{
    return lockset_of(&(struct lock){.file = file, .owner = thread.token}, RANGE_WHOLE);
}

static struct query descriptions_on(struct file_id file, int fd)
{
    struct query query = records_on(file);
    query.mine = CLASSES_DESCRIPTION;
    query.tag = (uint32_t)fd;
    return query;
}

/* subject.traits.pending says that the description may live on in a duplicate or a child. */
static void release_closed(struct call *call)
{
    struct file_id file = call->subject.file;
    struct query records = records_on(file);
    self_explain(lockset_release(call->line, &records));

    struct query descriptions = descriptions_on(file, call->fd);
    struct lock entry;
    if (!call->subject.traits.pending) {
        lockset_release(call->line, &descriptions);
        return;
    }
    for (; tree_find(&descriptions, &entry) > 0 && lockset_orphan(call->line, &entry) == 0;
         descriptions.after = &entry)
        sleepers_wake(file, entry.range);
}

/* A cancellation acts before the descriptor is closed; a signal usually comes after. */
static void finish_close(struct call *call)
{
    struct stat status;
    if (sys_fstat(call->fd, &status) != 0 || !file_equal(file_of(&status), call->subject.file)) {
        descriptor_forget(call->fd);
        release_closed(call);
    }
}

static void begin_release(struct closing *closing, const struct identity *identity)
{
    struct query query = {.file = identity->file,
                          .range = RANGE_WHOLE,
                          .owner = PEEK(self.token),
                          .mine = CLASSES_LOCKS};
    struct lock entry;
    bool holds = query.owner && tree_find(&query, &entry) > 0;
    bool may_be_guarding =
        others_may_be_guarding() && (identity->state & FD_GUARDED || PEEK(self.has_pinned));
    /* A child that shares this memory closes its own descriptors, not ours. */
    if ((!holds && !may_be_guarding) || sys_pid() != PEEK(self.pid))
        return;

    struct call *call = closing->call = call_begin((uintptr_t)closing);
    if (!call)
        return;
    call->fd = closing->fd;
    call->subject =
        (struct lock){.file = identity->file, .range = RANGE_WHOLE, .owner = thread.token};
    call->subject.traits.pending = !identity->entry || !descriptor_is_private(identity->entry);

    /* Now, while the descriptor can still give the path. */
    struct query ended[] = {records_on(identity->file),
                            descriptions_on(identity->file, closing->fd)};
    for (size_t i = 0; log_is_on() && i < COUNT_OF(ended) - call->subject.traits.pending; i++) {
        if (tree_find(&ended[i], &entry) > 0)
            log_lock("release", closing->fd,
                     &(struct lock){.file = entry.file,
                                    .range = RANGE_WHOLE,
                                    .traits.kind = entry.traits.kind},
                     0);
    }
    release_announce(call);
    call->tidy = finish_close;
}

void closing_begin(struct closing *closing, int fd)
{
    *closing = (struct closing){.fd = fd};
    struct identity identity;
    bool is_known = closing_may_release() ? descriptor_identify(fd, &identity) == 0
                                          : descriptor_recall(fd, &identity);
    if (is_known && identity.regular && PEEK(self.token)) {
        closing->bridges = file_equal(identity.file, registry.id) && sys_pid() == PEEK(self.pid);
        if (closing->bridges)
            owner_begin_bridge(self.token);
        else if (closing_may_release())
            begin_release(closing, &identity);
    }
    descriptor_forget(fd);
}

void closing_end(struct closing *closing, bool is_closed)
{
    /* Again, in case a handler or another thread has used the number meanwhile. */
    descriptor_forget(closing->fd);
    if (UNLIKELY(closing->bridges))
        owner_end_bridge(self.token);
    struct call *call = closing->call;
    if (call) {
        FAULT_POINT("closed");
        if (is_closed && call->tidy)
            release_closed(call);
        call_end(call);
    }
}
