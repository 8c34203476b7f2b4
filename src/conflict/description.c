#include "conflict/description.h"

#include "conflict/flock_probe.h"
#include "process/identity.h"
#include "registry/lockset.h"
#include "sys/calls.h"
#include "sys/proc.h"

#include <string.h>

#define MOST_LOCKS_PASSED 4096

/* What this process's descriptions hold of one kind, exactly on one range. */
struct holdings {
    struct file_id file;
    enum lock_kind kind;
    struct range range;
    enum strength strength;
    unsigned count;
    pid_t takers[8];
    char listed_as[sizeof((struct listed_lock *)0)->file];
    bool another_shares;
};

static void note_lock(const struct listed_lock *lock, void *context)
{
    struct holdings *holdings = context;
    if (lock->kind != holdings->kind || !range_equal(lock->range, holdings->range))
        return;
    holdings->strength = lock->strength;
    holdings->takers[holdings->count++ % COUNT_OF(holdings->takers)] = lock->pid;
    memcpy(holdings->listed_as, lock->file, sizeof lock->file);
}

static void note_descriptor(int fd, void *context)
{
    struct holdings *holdings = context;
    struct stat status;
    if (sys_fstat(fd, &status) == 0 && file_equal(file_of(&status), holdings->file))
        proc_locks_of_descriptor(fd, note_lock, holdings);
}

bool description_is_ours(struct file_id file, enum lock_kind kind, struct range range)
{
    struct holdings holdings = {.file = file, .kind = kind, .range = range};
    proc_each_descriptor(note_descriptor, &holdings);
    return holdings.count > 0;
}

static void note_sharer(const struct listed_lock *lock, void *context)
{
    struct holdings *holdings = context;
    if (lock->kind != KIND_FLOCK || strcmp(lock->file, holdings->listed_as) != 0)
        return;
    bool is_ours = false;
    for (unsigned i = 0; i < holdings->count && i < COUNT_OF(holdings->takers); i++)
        is_ours |= holdings->takers[i] == lock->pid;
    holdings->another_shares |= !is_ours;
}

/* After chroot, or with no descriptor to spare. Asking again for a flock that fd has is harmless.
 */
static enum verdict flock_verdict_without_proc(int fd, const struct lock *entry)
{
    struct identity identity;
    bool has_taken_one = descriptor_recall(fd, &identity) && identity.state & FD_HAS_FLOCK;
    return has_taken_one && entry->traits.strength == STRENGTH_EXCLUSIVE &&
                   kernel_place(fd, KIND_FLOCK, RANGE_WHOLE, STRENGTH_EXCLUSIVE) == 0
               ? VERDICT_PASSES
               : VERDICT_UNKNOWN;
}

static enum verdict flock_verdict(struct call *call, int fd, const struct lock *entry,
                                  enum strength wanted)
{
    struct holdings ours = {.file = entry->file, .kind = KIND_FLOCK, .range = RANGE_WHOLE};
    if (!proc_locks_of_descriptor(fd, note_lock, &ours))
        return flock_verdict_without_proc(fd, entry);
    if (ours.strength != STRENGTH_EXCLUSIVE)
        proc_each_descriptor(note_descriptor, &ours);

    if (ours.strength == STRENGTH_SHARED && wanted == STRENGTH_EXCLUSIVE) {
        proc_locks_of_system(note_sharer, &ours);
        return ours.another_shares ? VERDICT_STOPS : VERDICT_PASSES;
    }
    if (ours.strength != STRENGTH_NONE)
        return ours.strength == entry->traits.strength ? VERDICT_PASSES : VERDICT_STALE;
    return flock_probe(call, fd, entry->file, wanted);
}

/* The test leaves out fd's own description, so a lock that it lists too is somebody else's. */
static bool is_another_description_of_ours(int fd, struct file_id file, struct range range)
{
    struct holdings own = {.kind = KIND_OFD, .range = range};
    proc_locks_of_descriptor(fd, note_lock, &own);
    return own.count == 0 && description_is_ours(file, KIND_OFD, range);
}

static enum verdict ofd_verdict(int fd, const struct lock *entry, struct range range,
                                enum strength wanted)
{
    for (int passed = 0; passed < MOST_LOCKS_PASSED; passed++) {
        struct kernel_lock found;
        int result = kernel_test_first(fd, KIND_OFD, range, wanted, &found);
        if (result < 0)
            return VERDICT_UNKNOWN;
        if (result > 0 && found.pid == DESCRIPTION_PID &&
            !is_another_description_of_ours(fd, entry->file, found.range))
            return VERDICT_STOPS;
        if (result == 0 || found.range.end >= range.end)
            return kernel_test(fd, KIND_RECORD, entry->range, STRENGTH_EXCLUSIVE, &found) == 0
                       ? VERDICT_STALE
                       : VERDICT_PASSES;
        range.start = found.range.end + 1;
    }
    return VERDICT_UNKNOWN;
}

enum verdict description_verdict(struct call *call, int fd, const struct lock *entry,
                                 struct range range, enum strength wanted)
{
    if (fd < 0)
        return VERDICT_UNKNOWN;
    return entry->traits.kind == KIND_FLOCK ? flock_verdict(call, fd, entry, wanted)
                                            : ofd_verdict(fd, entry, range, wanted);
}
