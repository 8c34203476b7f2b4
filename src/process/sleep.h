/* One call's wait, from its first obstacle to its last. The caller retries after every round. */
#ifndef MANDLOCK_PROCESS_SLEEP_H
#define MANDLOCK_PROCESS_SLEEP_H

#include "process/obstacle.h"
#include "registry/sleepers.h"

struct sleep {
    /* The caller sets these, and the sleeper's file, action, traits and `spared`. */
    struct call *call;
    int fd;
    const char *path;
    int64_t patience;
    int busy_error; /* what the host will be told, if not -EAGAIN */
    struct sleeper sleeper;

    uint32_t signals_seen;
    uint32_t timeouts;
    int64_t passing_since; /* 0 unless the last obstacle was a passing one */
    bool is_posted;
    bool is_logged;
    bool interrupted;
    bool timed_out; /* in the last round */
};

/* Signals count from here. */
void sleep_prepare(struct sleep *sleep, struct call *call);

/* Sleeps until something may have changed. Returns 0, -EAGAIN, -EDEADLK, -EINTR or -ENOLCK. */
int sleep_round(struct sleep *sleep, const struct obstacle *obstacle);

/* A round without its sleep, for a caller that will block in the kernel. */
int sleep_announce(struct sleep *sleep, const struct obstacle *obstacle);

/* Logs a refusal or a deadlock that no round has found. Returns the error. */
int sleep_refuse(const struct sleep *sleep, const struct obstacle *obstacle, int error);

/* How long passing obstacles have held it up. */
int64_t sleep_passing_time(const struct sleep *sleep);

/* Whether a passing obstacle has had all the time that it gets. */
bool sleep_has_outlasted(const struct sleep *sleep);

static inline void sleep_finish(struct sleep *sleep)
{
    if (sleep->is_posted && sleep->call && sleep->call->line == sleep->sleeper.line)
        sleeper_remove(sleep->sleeper.line);
    sleep->is_posted = false;
}

#endif
