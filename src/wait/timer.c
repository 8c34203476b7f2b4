#include "wait/timer.h"

#include "registry/lookouts.h"
#include "sys/calls.h"

#define POLL_INTERVAL (20 * MILLISECOND)
#define SHORTEST_POLL (50 * MICROSECOND)
#define LEASE (POLL_INTERVAL + 10 * MILLISECOND)

/* Between them, the others look this often, in case both lookouts are killed or stopped. */
#define CROWD_INTERVAL (10 * MILLISECOND)
#define LONGEST_SLEEP (4 * SECOND)

static uint64_t mix(uint64_t hash, uint64_t value)
{
    hash = (hash ^ value) * UINT64_C(0x9e3779b97f4a7c15);
    return hash ^ hash >> 29;
}

/* Sleepers with one key would all find the same when they looked. */
static uint64_t key_of(const struct sleeper *sleeper, const struct conflict *conflict)
{
    uint64_t key = mix(mix(mix(0, sleeper->file.inode), sleeper->file.device), conflict->owner);
    key = mix(key, conflict->entry_class);
    /* A process's record locks end together; any other lock by itself. */
    if (!(conflict->entry_class & CLASSES_PROCESS)) {
        struct range range = conflict->entry_class ? conflict->held : conflict->wanted;
        key = mix(mix(mix(key, (uint64_t)range.start), (uint64_t)range.end), sleeper->classes);
        key = mix(key, sleeper->action);
    }
    return mix(key, 0) | 1;
}

/* At random, so that a crowd that was woken together spreads out again. */
static int64_t long_sleep(const struct sleeper *sleeper, int64_t now)
{
    int64_t mean = CROWD_INTERVAL * sleepers_count_behind(sleeper->file, sleeper->blocker);
    mean = mean < LONGEST_SLEEP ? mean : LONGEST_SLEEP;
    return POLL_INTERVAL + 2 * mean / 1024 * (int64_t)(mix((uint64_t)now, sleeper->ticket) >> 54);
}

void timer_stop(struct timer *timer, const struct sleeper *sleeper)
{
    if (timer->is_lookout) {
        lookout_resign(sleeper->slot, timer->key);
        sleepers_wake_behind(sleeper->file, timer->blocker);
    }
    timer->is_lookout = timer->is_idle = false;
}

int64_t timer_duration(struct timer *timer, const struct sleeper *sleeper,
                       const struct conflict *conflict, bool timed_out, int64_t waited)
{
    uint64_t key = conflict->kind == CONFLICT_TRANSIENT ? 0 : key_of(sleeper, conflict);
    if (key != timer->key)
        timer_stop(timer, sleeper);
    timer->is_idle |= timed_out && key && key == timer->key;
    timer->key = key;
    timer->blocker = conflict->owner;
    timer->is_long = false;

    /* Where nobody will wake it, a wait costs at most a quarter more than it had to. */
    bool is_woken = conflict->entry_class && conflict->kind == CONFLICT_HELD;
    int64_t duration = SHORTEST_POLL + waited / 4;
    if (!is_woken && duration < POLL_INTERVAL)
        return duration;
    if (!timer->is_idle || sleeper->goes_first)
        return POLL_INTERVAL;

    int64_t now = sleeper->since + waited;
    enum lookout_role role = lookout_volunteer(sleeper->slot, key, now, now + LEASE);
    timer->is_lookout |= role == LOOKOUT_SEATED;
    timer->is_long = role == LOOKOUT_NOT_NEEDED;
    return timer->is_long ? long_sleep(sleeper, now) : POLL_INTERVAL;
}
