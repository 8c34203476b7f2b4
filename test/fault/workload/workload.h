/* Loops that are too long or too quick for a puppet. They run under the preload, beside "data". */
#ifndef MANDLOCK_TEST_WORKLOAD_H
#define MANDLOCK_TEST_WORKLOAD_H

#include <stdatomic.h>
#include <stdint.h>

/* Churners 0 and 1 fight over the first lane of the file; churner 2 has the second to itself. */
#define CHURNERS 3
#define LANE_WIDTH 400
#define LANE_OF(churner) ((churner) / 2)
#define PROGRESS_FILE "progress"

struct progress {
    _Atomic uint64_t rounds[CHURNERS];
};

/* Locks, writes and unlocks until killed. `life` modulo CHURNERS says which churner this is. */
void churn(long life);

/* Makes every kind of call a few times, whatever they return, and exits. */
void exercise(long seed);

/*
 * Each takes locks on the even bytes from CROWD_START, up to `wanted` of them or the first failure.
 * It prints "COUNT LOCK_ERROR WRITE_ERROR" and holds them. The write is the failed taker's, to
 * byte 0.
 */
#define CROWD_START 1000
void crowd_of_locks(long wanted);
void crowd_of_processes(long wanted);
void crowd_of_threads(long wanted);

/* Each prints "done" if no holder of that kind of lock had company or a foreign write. */
void contend_with_fcntl(long rounds);
void contend_with_ofd(long rounds);
void contend_with_flock(long rounds);

/* Prints "done" if enforcement always matched the kernel's locks. Needs a wait of 0. */
void melee(long rounds);

int open_data(void);
int set_lock(int fd, int command, int type, int64_t start, int64_t length);

#endif
