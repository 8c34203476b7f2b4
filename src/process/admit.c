#include "process/admit.h"

#include "process/drain.h"
#include "process/guard.h"
#include "process/quick.h"
#include "process/tail.h"
#include "registry/lockset.h"
#include "registry/sweep.h"
#include "sys/calls.h"
#include "sys/fault.h"

/* No running process holds a tail for this long, unless it frees a very large file. */
#define TAIL_PATIENCE (20 * MILLISECOND)

struct admission {
    struct side *side;
    struct call *call;
    const struct sleep *sleep;
    struct obstacle *obstacle;
    struct query query;
    struct inquiry inquiry;
    struct stat status;
    uint64_t length; /* to announce */
    bool is_guarded;
};

static void undo(struct call *call)
{
    guard_lift(call);
    if (call->claim.traits.strength != STRENGTH_NONE)
        lockset_withdraw(call->line, &call->claim);
}

void admit_retreat(struct call *call)
{
    if (UNLIKELY(call->tidy)) {
        undo(call);
        call->tidy = NULL;
    }
    call_retreat(call);
}

static void prepare_undo(struct admission *it)
{
    struct call *call = it->call;
    if (call->tidy)
        return;
    call->fd = it->side->fd;
    call->subject = call->claim = (struct lock){.file = it->query.file};
    HANDLER_FENCE();
    call->tidy = undo;
}

static void announce(struct admission *it, struct range range, uint32_t flags)
{
    POKE(it->call->line->fd, it->side->fd);
    POKE(it->call->line->length, it->length);
    call_announce(it->call, it->query.file, range, it->side->action | flags);
    FAULT_POINT("announced");
}

static int check(struct admission *it, struct range range)
{
    it->query.range = range;
    if (range.start > range.end || quick_is_in_gap(it->call, it->query.file, range))
        return 0;
    return obstacle_find(&it->inquiry, &it->query, it->obstacle);
}

/* Whether anything in the registry could stop an access somewhere in the range. */
static bool may_be_stopped(struct admission *it, struct range range)
{
    struct lock entry;
    struct query query = it->query;
    query.range = range;
    query.any_will_do = true;
    int result = tree_find(&query, &entry);
    /* A lock that died on other bytes would otherwise cost system calls for good. */
    if (result > 0 && entry.owner != OWNER_NONE && entry.owner != thread.token &&
        !owner_was_alive_lately(entry.owner))
        sweep_owner(it->call->line, entry.file, entry.owner);
    return result != 0;
}

/* The range may be empty. Up to `reach`, bytes may change that are not known to yet. */
static int pass(struct admission *it, struct range range, int64_t reach, uint32_t flags)
{
    announce(it, (struct range){range.start, reach}, flags | (it->is_guarded ? LINE_GUARDED : 0));
    int result = check(it, range);
    if (result != 0 || !it->is_guarded)
        return result;
    prepare_undo(it);
    return guard_place(it->call, &it->side->identity, it->inquiry.wanted, range, reach,
                       it->obstacle);
}

/* Other transfers at unknown offsets may share ours, and move it by this much before our turn. */
static uint64_t possible_drift(const struct admission *it)
{
    uint64_t drift = 0;
    struct activity other;
    for (uint32_t cursor = 0; line_next_busy(it->query.file, &cursor, &other);) {
        if (other.state & LINE_FLOATING && !lines_share_thread(other.line, it->call->line) &&
            owner_is_current(other.process))
            drift += PEEK(other.line->length) & UINT32_MAX;
    }
    return drift;
}

static int admit_at_offset(struct admission *it)
{
    struct side *side = it->side;
    bool is_private = side->identity.entry && descriptor_is_private(side->identity.entry);
    uint32_t flags = is_private && side->offset >= 0 ? 0 : LINE_FLOATING;
    if (!it->is_guarded || flags) {
        announce(it,
                 side->offset >= 0 ? range_of_transfer(side->offset, side->length) : RANGE_WHOLE,
                 flags);
        if (!it->is_guarded && !may_be_stopped(it, RANGE_WHOLE))
            return 0;
    }

    /* Beside a lock, only the kernel's word will do. */
    uint64_t drift = is_private || sleep_has_outlasted(it->sleep) ? 0 : possible_drift(it);
    side->offset = sys_offset(side->fd);
    if (side->offset < 0)
        return 0;
    struct range range = range_of_transfer(side->offset, side->length);
    int result = pass(it, range, range.end, is_private ? 0 : LINE_FLOATING);
    if (result == 0 && drift > 0 &&
        check(it, range_of_transfer(side->offset, side->length + drift)) == BLOCKED)
        return obstacle_passing(it->obstacle, range, OWNER_NONE);
    return result;
}

static bool read_status(struct admission *it)
{
    const struct side *side = it->side;
    if (side->fd < 0 && side->status)
        it->status = *side->status;
    else if (sys_fstat(side->fd, &it->status) != 0)
        return false;
    it->inquiry.status = &it->status;
    if (!mode_is_marked(it->status.st_mode))
        it->query.enforced = ENFORCED_ALWAYS;
    return true;
}

/* Empty when a truncation keeps the size. */
static struct range bytes_at_end(const struct admission *it)
{
    const struct side *side = it->side;
    int64_t size = it->status.st_size;
    if (side->placement != AT_NEW_SIZE)
        return range_of_transfer(size, side->length);
    int64_t end = side->length ? range_of_transfer(size, side->length).end : size - 1;
    return side->position < size ? (struct range){side->position, end}
                                 : (struct range){size, side->position - 1};
}

static int hold_end_still(struct admission *it, int64_t from)
{
    struct call *call = it->call;
    line_clear(call->line);
    prepare_undo(it);
    int result = tail_take(&it->inquiry, it->query.file, from, it->obstacle);
    if (result != 0)
        return result;
    it->query.mine &= ~CLASSES_OF(KIND_TAIL);
    it->query.theirs &= ~CLASSES_OF(KIND_TAIL);
    FAULT_POINT("end held");

    /* Writes under way matter only beside a lock, and a suspended one moves nothing. */
    bool has_lock = it->is_guarded || may_be_stopped(it, RANGE_WHOLE);
    if (has_lock && drain(call, it->side->fd, &call->claim, it->obstacle) == BLOCKED)
        return BLOCKED;
    return !call->tidy || (read_status(it) && bytes_at_end(it).start < from) ? MOVED : 0;
}

/* Lets a waiter tell when the call is over. Nothing does if the size may stay the same. */
static uint64_t size_afterwards(const struct admission *it)
{
    const struct side *side = it->side;
    uint64_t size = (uint64_t)it->status.st_size;
    uint64_t after = side->placement == AT_NEW_SIZE && !side->length ? (uint64_t)side->position
                                                                     : size + side->length;
    return after == size ? UINT64_MAX : after;
}

static int admit_at_end(struct admission *it)
{
    /* A resize always holds the end: if the file shrank, it would grow it again through any lock.
     */
    bool resizes = it->side->placement == AT_NEW_SIZE;
    if (!resizes) {
        announce(it, RANGE_WHOLE, LINE_APPENDING);
        if (!it->is_guarded && !may_be_stopped(it, RANGE_WHOLE))
            return 0;
    }
    if (!read_status(it))
        return 0;

    /* Guarded appends must meet each other, or one could push the other onto an outside lock. */
    if (resizes || it->is_guarded || may_be_stopped(it, RANGE_WHOLE)) {
        int result = check(it, bytes_at_end(it));
        if (result == 0 && !call_is_inside_a_change_of(it->call, it->query.file))
            result = hold_end_still(it, bytes_at_end(it).start);
        if (result != 0)
            return result;
    }

    struct range range = bytes_at_end(it);
    int64_t size = it->status.st_size;
    it->length = size_afterwards(it);
    int result = pass(it, range, resizes ? RANGE_MAX : range.end, 0);
    /* On a file server, only the guard makes the size current. */
    bool has_moved =
        result == 0 && (tail_was_revoked(it->call) ||
                        (it->is_guarded && read_status(it) && it->status.st_size != size));
    return has_moved ? MOVED : result;
}

static int admit_once(struct admission *it)
{
    const struct side *side = it->side;
    if (side->placement == AT_WHOLE_FILE)
        return pass(it, RANGE_WHOLE, RANGE_MAX, 0);
    if (side->placement == AT_NEW_SIZE || admit_appends(side))
        return admit_at_end(it);
    if (side->placement == AT_OFFSET)
        return admit_at_offset(it);
    struct range range = range_of_transfer(side->position, side->length);
    return pass(it, range, range.end, 0);
}

static bool revokes_tail(struct admission *it)
{
    return it->obstacle->entry_class & CLASSES_OF(KIND_TAIL) &&
           sleep_passing_time(it->sleep) >= TAIL_PATIENCE && read_status(it) &&
           tail_revoke(it->call, it->query.file, it->status.st_size);
}

static struct query locks_stopping(const struct side *side, const struct call *call)
{
    uint32_t classes = classes_stopping(side->action);
    struct query query = {.file = side->identity.file,
                          .owner = thread.token,
                          .theirs = classes,
                          .enforced = ENFORCED_IF_MARKED};
    if (side->is_for_child || is_vfork_child())
        query.mine = classes;
    if (side->action == ACTION_WRITE || side->action == ACTION_EMPTY) {
        query.theirs |= CLASSES_OF(KIND_TAIL);
        query.mine |= call_is_inside_a_change_of(call, query.file) ? 0 : CLASSES_OF(KIND_TAIL);
    }
    return query;
}

int admit(struct side *side, const struct sleep *sleep, struct obstacle *obstacle)
{
    for (;;) {
        struct admission it;
        it.side = side;
        it.call = side->call;
        it.sleep = sleep;
        it.obstacle = obstacle;
        it.query = locks_stopping(side, side->call);
        it.inquiry =
            (struct inquiry){side->call, side->fd,
                             side->action == ACTION_READ ? STRENGTH_SHARED : STRENGTH_EXCLUSIVE,
                             sleep->timed_out, side->status};
        it.is_guarded = side->identity.state & FD_GUARDED && side->fd >= 0;
        it.length = side->length;

        int result = admit_once(&it);
        if (result != MOVED && !(result == BLOCKED && revokes_tail(&it)))
            return result;
        admit_retreat(side->call);
        if (!call_refresh(side->call))
            return -ENOLCK;
    }
}
