#include "process/drain.h"

#include "registry/sleepers.h"
#include "sys/calls.h"
#include "sys/fault.h"
#include "sys/proc.h"

#define SPINS 200
#define SHORTEST_NAP (10 * MICROSECOND)
/* No running thread takes this long, unless its transfer is large or the machine is busy. */
#define SUSPICIOUS (2 * MILLISECOND)
#define PATIENCE (20 * MILLISECOND)
/* A lock call may be draining a guard that is queued behind this one, so this one gives way. */
#define GUARD_PATIENCE (20 * MICROSECOND)

struct drainer {
    struct call *call;
    struct file_id file;
    bool (*waits_for)(const struct drainer *drainer, const struct activity *activity);
    int fd;
    const struct lock *claim;
};

static bool is_transfer(uint32_t state)
{
    return (state & LINE_ACTION) != ACTION_LOCK && (state & LINE_ACTION) != ACTION_NONE;
}

static bool probe_disturbs(const struct activity *activity, const struct lock *claim)
{
    return activity->state & LINE_PROBING && claim->traits.kind == KIND_FLOCK;
}

static bool claim_stops(const struct drainer *drainer, const struct activity *activity)
{
    struct traits traits = drainer->claim->traits;
    enum action action = (enum action)(activity->state & LINE_ACTION);
    if (!is_transfer(activity->state))
        return false;
    if (traits.kind == KIND_TAIL)
        return action == ACTION_WRITE || action == ACTION_EMPTY;

    /* A guard of our own has had its turn, or is waiting for ours to end. */
    if (activity->process == thread.token)
        return false;
    if (activity->state & LINE_GUARDED && traits.mirrored)
        return action != ACTION_READ || traits.mirrored == STRENGTH_EXCLUSIVE;
    return traits.enforcement != ENFORCED_NEVER && classes_stopping(action) & class_of(traits);
}

static bool claim_waits_for(const struct drainer *drainer, const struct activity *activity)
{
    bool meets = probe_disturbs(activity, drainer->claim) ||
                 (claim_stops(drainer, activity) &&
                  (activity->state & LINE_FLOATING ||
                   range_overlaps(activity->range, drainer->claim->range)));
    return meets && !lines_share_thread(activity->line, drainer->call->line);
}

/* The offset or the end of file is on one side or the other of a transfer, or inside it. */
static struct range around(int64_t position, uint64_t length)
{
    return (struct range){(uint64_t)position > length ? position - (int64_t)length : 0,
                          range_of_transfer(position, length ? length : 1).end};
}

/* Narrows a vague announcement, so that a suspended report does not stop every clerk. */
static struct range bytes_of_stalled(const struct drainer *drainer, const struct activity *activity,
                                     pid_t pid)
{
    uint64_t length = PEEK(activity->line->length);
    struct stat status;
    int64_t offset;
    if (activity->state & LINE_APPENDING && sys_fstat(drainer->fd, &status) == 0)
        return (struct range){around(status.st_size, length).start, RANGE_MAX};
    if (activity->state & LINE_FLOATING && range_equal(activity->range, RANGE_WHOLE) &&
        proc_offset_of(pid, PEEK(activity->line->fd), &offset))
        return around(offset, length);
    return activity->range;
}

/* For a line that is slow to clear. Returns 0 if it need not be waited for after all. */
static int diagnose(const struct drainer *drainer, const struct activity *activity,
                    bool is_last_look)
{
    uint32_t process = activity->process;
    if (process != thread.token && !owner_was_alive_lately(process)) {
        atomic_compare_exchange_strong(&activity->line->process, &process, LINE_FREE);
        return 0;
    }
    const struct lock *claim = drainer->claim;
    if (!claim)
        return BLOCKED;
    if (probe_disturbs(activity, claim))
        return proc_is_stopped(owner_pid(process)) ? STALLED : BLOCKED;
    if (claim->traits.enforcement == ENFORCED_IF_MARKED && !(activity->state & LINE_GUARDED) &&
        !file_is_marked(drainer->fd))
        return 0;

    pid_t pid = owner_pid(activity->process);
    struct sleeper handler;
    bool is_in_handler = sleeper_inside(activity->line, &handler);
    bool is_stalled = is_in_handler || proc_is_stopped(pid);
    /* Of a process in another PID namespace, the time that has passed is the only sign. */
    if ((is_stalled || (pid == 0 && is_last_look)) &&
        !range_overlaps(bytes_of_stalled(drainer, activity, pid), claim->range))
        return 0;
    return is_stalled ? STALLED : BLOCKED;
}

/* A process that has only lost its descriptor is retired too, yet its I/O goes on. */
static bool is_still_in_the_way(const struct drainer *drainer, struct activity *activity)
{
    return drainer->call->line && line_read(activity->line, drainer->file, activity) &&
           drainer->waits_for(drainer, activity) && !(activity->process & TOKEN_RETIRED);
}

static COLD int outwait(const struct drainer *drainer, struct activity *activity)
{
    FAULT_POINT("draining");
    for (int spin = 0; spin < SPINS; spin++) {
        if (!is_still_in_the_way(drainer, activity))
            return 0;
    }
    bool is_guard_behind_lock = !drainer->claim && is_transfer(PEEK(drainer->call->line->state)) &&
                                !is_transfer(activity->state);
    int64_t patience = is_guard_behind_lock ? GUARD_PATIENCE : PATIENCE;
    int64_t start = sys_now();
    for (int64_t waited = 0;; waited = sys_now() - start) {
        int result =
            waited < SUSPICIOUS ? BLOCKED : diagnose(drainer, activity, waited >= PATIENCE);
        if (result != BLOCKED || waited >= patience)
            return result;
        sys_nap(SHORTEST_NAP + waited / 2);
        if (!is_still_in_the_way(drainer, activity))
            return 0;
    }
}

ALWAYS_INLINE int outwait_all(const struct drainer *drainer, struct range wanted,
                              struct obstacle *obstacle)
{
    struct activity activity;
    for (uint32_t cursor = 0; line_next_busy(drainer->file, &cursor, &activity);) {
        if (activity.line == drainer->call->line || !is_still_in_the_way(drainer, &activity))
            continue;
        int result = outwait(drainer, &activity);
        if (result != 0) {
            obstacle_passing(obstacle, wanted, activity.process);
            return result;
        }
    }
    return 0;
}

int drain(struct call *call, int fd, const struct lock *claim, struct obstacle *obstacle)
{
#ifdef MANDLOCK_WITHOUT_DRAIN
    /* Built only by the test that shows a breach once this protection is gone. */
    return 0;
#endif
    struct drainer drainer = {call, claim->file, claim_waits_for, fd, claim};
    return outwait_all(&drainer, claim->range, obstacle);
}

static bool goes_first(const struct drainer *drainer, const struct activity *activity)
{
    const struct line *own = drainer->call->line;
    uint32_t own_state = PEEK(own->state);
    if (!state_takes_turns(activity->state) ||
        (activity->state & LINE_PINS && is_transfer(own_state)) ||
        lines_share_thread(activity->line, own) ||
        !range_overlaps(activity->range, (struct range){PEEK(own->start), PEEK(own->end)}))
        return false;

    bool both_read =
        (own_state & LINE_ACTION) == ACTION_READ && (activity->state & LINE_ACTION) == ACTION_READ;
    if (activity->process != thread.token &&
        (!is_transfer(own_state) || !is_transfer(activity->state) || both_read))
        return false;
    uint32_t turn = atomic_load(&activity->line->turn);
    return turn == 0 || ticket_is_older(turn, PEEK(own->turn));
}

int drain_earlier_turns(struct call *call, struct file_id file, struct obstacle *obstacle)
{
    struct line *line = call->line;
    atomic_store(&line->turn, segment_draw_ticket());
    struct drainer drainer = {call, file, goes_first, -1, NULL};
    return outwait_all(&drainer, (struct range){PEEK(line->start), PEEK(line->end)}, obstacle);
}
