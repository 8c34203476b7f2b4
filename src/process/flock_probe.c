#include "process/flock_probe.h"

#include "registry/lockset.h"
#include "registry/owners.h"
#include "sys/calls.h"
#include "sys/fault.h"

/* A call that a handler has interrupted stands still, so it is no rival. */
static bool is_rival(const struct line *line, uint32_t owner, const struct call *call)
{
    return line && !lines_share_thread(line, call->line) &&
           (owner == thread.token || owner_was_alive_lately(owner));
}

static bool request_is_under_way(const struct call *call, struct file_id file)
{
    struct query claims = {.file = file,
                           .range = RANGE_WHOLE,
                           .mine = CLASSES_OF(KIND_FLOCK),
                           .theirs = CLASSES_OF(KIND_FLOCK),
                           .pending = PENDING_ONLY};
    struct lock claim;
    for (; tree_find(&claims, &claim) > 0; claims.after = &claim) {
        if (is_rival(lockset_claimant(&claim), claim.owner, call))
            return true;
    }
    return false;
}

static bool probe_is_under_way(const struct call *call, struct file_id file)
{
    struct activity other;
    for (uint32_t cursor = 0; line_next_busy(file, &cursor, &other);) {
        if (other.state & LINE_PROBING && is_rival(other.line, other.process, call))
            return true;
    }
    return false;
}

static enum verdict take_and_let_go(const struct call *call, int fd, struct file_id file,
                                    enum strength wanted)
{
    enum strength own;
    if (request_is_under_way(call, file) || (description_flock(fd, &own) && own != STRENGTH_NONE))
        return VERDICT_UNSETTLED;

    FAULT_POINT("about to probe");
    int result = kernel_place(fd, KIND_FLOCK, RANGE_WHOLE, wanted);
    if (result == -EAGAIN)
        return probe_is_under_way(call, file) ? VERDICT_UNSETTLED : VERDICT_STOPS;
    if (result != 0)
        return VERDICT_UNKNOWN;
    kernel_place(fd, KIND_FLOCK, RANGE_WHOLE, STRENGTH_NONE);
    return VERDICT_STALE;
}

enum verdict flock_probe(struct call *call, int fd, struct file_id file, enum strength wanted)
{
    /* A handler could take a flock in between, or jump out with ours still held. */
    uint64_t mask = sys_block_signals();
    enum verdict verdict = VERDICT_UNSETTLED;
    struct line *line = call->line;
    if (line) {
        if (PEEK(line->state) == ACTION_NONE)
            call_announce(call, file, RANGE_WHOLE, LINE_PROBING);
        else
            atomic_fetch_or(&line->state, LINE_PROBING);
        verdict = take_and_let_go(call, fd, file, wanted);
        atomic_fetch_and(&line->state, ~LINE_PROBING);
    }
    sys_restore_signals(mask);
    return verdict;
}
