/* Scenarios with the hostile puppet, whose further commands are listed in puppet/commands.c. */
#ifndef MANDLOCK_TEST_HOSTILE_H
#define MANDLOCK_TEST_HOSTILE_H

#include "support/scenario.h"
#include "support/trial.h"

/* It has "data" open already, so that no handler or second thread has to open it. */
struct puppet *hostile(const char *settings);

/* TEST_ROUNDS if that is set, or else in_ci times TEST_SCALE. */
uint64_t rounds(uint64_t in_ci);

/* Runs "LOOP COUNT COMMAND" in batches, so that a long run does not look like a hang. */
void run_many(struct puppet *who, const char *loop, uint64_t count, const char *command);

/* Whether the puppet can lock and unlock the whole of "data" without waiting. */
#define finds_data_free(who) (ok(who, "lockf data F_TLOCK 0 0"), ok(who, "lockf data F_ULOCK 0 0"))

/* The usual proof that both take part: the reader waits for the holder's new bytes. */
#define holds_off(holder, reader) holds_off_at(HERE, holder, reader)
void holds_off_at(struct place place, struct puppet *holder, struct puppet *reader);

/* Skips the test unless the call that has begun succeeds or fails for another reason. */
void skip_if_forbidden(struct puppet *who);

/* The rows of a test that is to run in each kernel mode. */
#define IN_EACH_MODE(test)                                                                         \
    SCENARIO_WITH(test, "mirror", "kernel=mirror"), SCENARIO_WITH(test, "off", "kernel=off"),      \
        SCENARIO_WITH(test, "check", "kernel=check")

#endif
