/* How long a sleeper may sleep before it looks for itself, if nobody wakes it. */
#ifndef MANDLOCK_WAIT_TIMER_H
#define MANDLOCK_WAIT_TIMER_H

#include "conflict/conflict.h"
#include "registry/sleepers.h"

struct timer {
    uint64_t key; /* of the last conflict; 0 before the first */
    uint32_t blocker;
    bool is_idle; /* that conflict has outlasted a whole sleep */
    bool is_lookout;
    bool is_long; /* the last sleep left the looking to others */
};

/* The sleeper has been posted. `timed_out` is about its last sleep, `waited` about this conflict.
 */
int64_t timer_duration(struct timer *timer, const struct sleeper *sleeper,
                       const struct conflict *conflict, bool timed_out, int64_t waited);

/* A lookout hands over to those who rely on it. */
void timer_stop(struct timer *timer, const struct sleeper *sleeper);

#endif
