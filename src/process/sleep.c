#include "process/sleep.h"

#include "process/log.h"
#include "process/signals.h"
#include "sys/calls.h"
#include "sys/fault.h"

#include <pthread.h>

/* Nothing wakes a sleeper when a holder dies, so it looks this often. */
#define POLL_INTERVAL (20 * MILLISECOND)
#define SHORTEST_POLL (50 * MICROSECOND)
/* How long somebody's unfinished call may hold up one that would otherwise not wait. */
#define GRACE (250 * MILLISECOND)

static uint32_t signals_that_interrupt(void)
{
    return config.settings.dialect->restarts ? PEEK(thread.interruptions) : PEEK(thread.signals);
}

void sleep_prepare(struct sleep *sleep, struct call *call)
{
    sleep->call = call;
    sleep->signals_seen = signals_that_interrupt();
    sleep->busy_error = -EAGAIN;
    sleep->path = NULL;
    sleep->sleeper.ticket = sleep->timeouts = 0;
    sleep->passing_since = 0;
    sleep->is_posted = sleep->is_logged = sleep->interrupted = sleep->timed_out = false;
}

static void report(const struct sleep *sleep, const char *name, const struct obstacle *obstacle,
                   int error, const struct cycle *cycle)
{
    if (log_is_on())
        log_event(&(struct event){name, sleep->fd, sleep->path, sleep->sleeper.file,
                                  obstacle->wanted, sleep->sleeper.action, sleep->sleeper.traits,
                                  obstacle, error, cycle});
}

int sleep_refuse(const struct sleep *sleep, const struct obstacle *obstacle, int error)
{
    report(sleep, error == -EDEADLK ? "deadlock" : "refusal", obstacle,
           error == -EAGAIN ? sleep->busy_error : error, NULL);
    return error;
}

static void post(struct sleep *sleep, const struct obstacle *obstacle)
{
    struct sleeper *sleeper = &sleep->sleeper;
    sleeper->line = sleep->call->line;
    sleeper->process = thread.token;
    sleeper->range = obstacle->wanted;
    sleeper->classes = obstacle->classes;
    sleeper->enforced = obstacle->enforced;
    sleeper->blocker = obstacle->owner;
    sleep->is_posted = true;
    sleeper_post(sleeper);
}

/* Checked after posting: either this sees the release, or the releaser sees the sleeper. */
static bool still_stands(const struct sleep *sleep, const struct obstacle *obstacle)
{
    struct query query = {.file = sleep->sleeper.file,
                          .range = obstacle->wanted,
                          .owner = obstacle->owner,
                          .mine = obstacle->entry_class};
    struct lock entry;
    return !obstacle->entry_class || tree_find(&query, &entry) != 0;
}

/* A cycle can also close while its last member sleeps, so look again, ever less often. */
static bool closes_cycle(const struct sleep *sleep, const struct obstacle *obstacle)
{
    uint32_t timeouts = sleep->timeouts;
    if (sleep->sleeper.spared || !obstacle->classes || (timeouts & (timeouts - 1) && timeouts % 32))
        return false;
    struct cycle *cycle = deadlock_find(&sleep->sleeper);
    if (cycle) {
        report(sleep, "deadlock", obstacle, -EDEADLK, cycle);
        deadlock_forget(cycle);
    }
    return cycle;
}

int64_t sleep_passing_time(const struct sleep *sleep)
{
    return sleep->passing_since ? sys_now() - sleep->passing_since : 0;
}

bool sleep_has_outlasted(const struct sleep *sleep)
{
    return sleep_passing_time(sleep) >= GRACE;
}

/* Returns how long to sleep, or a negative errno. */
static int64_t prepare_round(struct sleep *sleep, const struct obstacle *obstacle)
{
    int64_t now = sys_now();
    if (obstacle->kind != OBSTACLE_PASSING)
        sleep->passing_since = 0;
    else if (!sleep->passing_since)
        sleep->passing_since = now;
    bool in_grace = sleep->passing_since && now - sleep->passing_since < GRACE;

    if (!sleep->sleeper.ticket)
        sleep->sleeper.since = now;
    int64_t waited = now - sleep->sleeper.since;
    if (!in_grace && waited >= sleep->patience)
        return sleep_refuse(sleep, obstacle, -EAGAIN);
    if (!sleep->sleeper.ticket)
        sleep->sleeper.ticket = segment_draw_ticket();

    post(sleep, obstacle);
    if (!still_stands(sleep, obstacle))
        return 0;
    if (sleep->patience > 0 && closes_cycle(sleep, obstacle))
        return -EDEADLK;
    if (!in_grace) {
        if (!sleep->is_logged)
            report(sleep, "wait", obstacle, 0, NULL);
        sleep->is_logged = true;
        if (sleep->interrupted || signals_that_interrupt() != sleep->signals_seen)
            return -EINTR;
        pthread_testcancel();
    }

    /* Where nobody will wake it, a wait costs at most a quarter more than it had to. */
    bool is_woken = obstacle->entry_class && obstacle->kind == OBSTACLE_HELD;
    int64_t duration = is_woken ? POLL_INTERVAL : SHORTEST_POLL + waited / 4;
    duration = duration < POLL_INTERVAL ? duration : POLL_INTERVAL;
    return in_grace || duration < sleep->patience - waited ? duration : sleep->patience - waited;
}

int sleep_announce(struct sleep *sleep, const struct obstacle *obstacle)
{
    int64_t result = prepare_round(sleep, obstacle);
    if (result < 0)
        return (int)result;
    /* It cannot look for cycles from inside the kernel, so another member must give way. */
    struct sleeper spared = sleep->sleeper;
    spared.spared = true;
    sleeper_post(&spared);
    return 0;
}

int sleep_round(struct sleep *sleep, const struct obstacle *obstacle)
{
    if (!call_refresh(sleep->call))
        return -ENOLCK;
    uint32_t signals = PEEK(thread.signals);
    int64_t duration = prepare_round(sleep, obstacle);
    if (duration <= 0)
        return (int)duration;

    FAULT_POINT("about to sleep");
    int result = sys_futex_wait(&sleep->sleeper.line->wake, 0, duration);
    sleep->timed_out = result == -ETIMEDOUT;
    if (sleep->timed_out) {
        sleep->timeouts++;
        self_registry_is_shared();
    } else if (result == -EINTR && signals == PEEK(thread.signals)) {
        sleep->interrupted |= signals_unseen_handler_interrupts(config.settings.dialect->restarts);
    }

    /* As in the kernel, a signal ends the call even if its handler outlasts the lock. */
    if (sleep->is_logged && !sleep->passing_since &&
        (sleep->interrupted || signals_that_interrupt() != sleep->signals_seen))
        return -EINTR;
    return call_refresh(sleep->call) ? 0 : -ENOLCK;
}
