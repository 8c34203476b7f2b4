/* Locks stay whole while threads and relatives make other calls through the same descriptor. */
#include "inspector.h"

#include "support/trial.h"

#define ROUNDS_IN_CI 300
#define ROUNDS_IN_A_BATCH 1000 /* so that a long run does not look like a hang */

struct contest {
    const char *command;
    const char *settings;
};

static void a_lock_is_kept_among_bystanders(void **state)
{
    const struct contest *contest = *state;
    set_mode("data", MARKED);
    for (uint64_t left = trial_rounds(ROUNDS_IN_CI), batch; left > 0; left -= batch) {
        batch = left < ROUNDS_IN_A_BATCH ? left : ROUNDS_IN_A_BATCH;
        pid_t pid = workload(contest->settings, contest->command, (long)batch, "report");
        assert_string_equal(workload_report(pid, "report"), "done\n");
        unlink("report");
    }
    assert_string_equal(unexpected_messages(), "");
}

#define CONTEST(command, settings)                                                                 \
    INSPECTION_WITH(a_lock_is_kept_among_bystanders, command ", " settings,                        \
                    (&(struct contest){command, settings}))
#define CONTESTS(command)                                                                          \
    CONTEST(command, "kernel=mirror"), CONTEST(command, "kernel=off"),                             \
        CONTEST(command, "kernel=check"), CONTEST(command, "dialect=dgux")

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {CONTESTS("fcntl"), CONTESTS("ofd"), CONTESTS("flock"),
                                       CONTEST("melee", "wait=0"),
                                       CONTEST("melee", "wait=0 kernel=check")};
    return RUN_SCENARIOS(tests, argc, argv);
}
