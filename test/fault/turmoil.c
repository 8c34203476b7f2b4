/* Busy processes are killed and stopped at random moments. */
#include "inspector.h"

#include "registry/sweep.h"
#include "support/trial.h"
#include "workload/workload.h"

#include <inttypes.h>
#include <sys/mman.h>
#include <sys/wait.h>

#define BLOWS_IN_CI 200
#define SURVIVOR_LOCKS 50
#define SWEEP_EVERY 16

static struct progress *progress;
static pid_t churners[CHURNERS];
static long lives;

static void start_churner(int churner, const char *settings)
{
    churners[churner] = workload(settings, "churn", ++lives * CHURNERS + churner, "/dev/null");
}

static void strike(int churner, int signal)
{
    int status = 0;
    kill(churners[churner], signal);
    waitpid(churners[churner], &status, WUNTRACED);
    if (signal == SIGKILL ? !WIFSIGNALED(status) || WTERMSIG(status) != SIGKILL
                          : !WIFSTOPPED(status))
        fail_at(HERE, "a churner ended by itself, with status %#x", status);
}

static uint64_t rounds_in(int lane)
{
    uint64_t rounds = 0;
    for (int churner = 0; churner < CHURNERS; churner++)
        rounds += LANE_OF(churner) == lane ? progress->rounds[churner] : 0;
    return rounds;
}

/* Enough rounds to make every kind of call. */
static void lane_goes_on(int lane)
{
    uint64_t wanted = rounds_in(lane) + 50;
    for (int64_t began = clock_ms(); rounds_in(lane) < wanted;)
        if (!still_patient(began))
            fail_at(HERE, "lane %d is stuck", lane);
}

static void kills_and_stops_at_random(void **state)
{
    const char *settings = *state;
    struct slot *own_slot = inspector_attach();
    make_file(PROGRESS_FILE, PLAIN);
    assert_int_equal(truncate(PROGRESS_FILE, 0) | truncate(PROGRESS_FILE, sizeof *progress), 0);
    int fd = open(PROGRESS_FILE, O_RDONLY | O_CLOEXEC);
    progress = mmap(NULL, sizeof *progress, PROT_READ, MAP_SHARED, fd, 0);
    close(fd);

    /* In the churners' own tree, whose every change copies or moves some of these. */
    struct puppet *survivor = puppet_with(settings);
    for (int i = 0; i < SURVIVOR_LOCKS; i++)
        ok(survivor, "locking data LK_LOCK %d 1", 2 * LANE_WIDTH + 2 * i);
    const char *survivor_locks = locks_of(survivor->pid);
    for (int churner = 0; churner < CHURNERS; churner++)
        start_churner(churner, settings);

    struct dice dice = trial_dice(0);
    uint64_t blows = trial_rounds(BLOWS_IN_CI);
    uint64_t kills = 0;
    for (uint64_t blow = 0; blow < blows; blow++) {
        int churner = roll(&dice, CHURNERS);
        /* Now and then the blow falls on a process that is still starting. */
        if (roll(&dice, 8))
            lane_goes_on(LANE_OF(churner));
        usleep((useconds_t)roll(&dice, 300));
        if (roll(&dice, 2)) {
            strike(churner, SIGKILL);
            start_churner(churner, settings);
            kills++;
        } else {
            strike(churner, SIGSTOP);
            lane_goes_on(!LANE_OF(churner));
            kill(churners[churner], SIGCONT);
        }
        registry_is_whole();
        if (roll(&dice, SWEEP_EVERY) == 0) {
            sweep(own_slot);
            assert_string_equal(locks_of(survivor->pid), survivor_locks);
        }
    }

    for (int churner = 0; churner < CHURNERS; churner++)
        strike(churner, SIGKILL);
    sweep_leaves(SURVIVOR_LOCKS);
    assert_string_equal(locks_of(survivor->pid), survivor_locks);
    assert_string_equal(file_text("stderr"), "");
    print_message("%" PRIu64 " kills and %" PRIu64 " stops in %" PRIu64
                  " calls; the pool grew to %u nodes\n",
                  kills, blows - kills, rounds_in(0) + rounds_in(1), nodes_used());
    munmap(progress, sizeof *progress);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        INSPECTION_WITH(kills_and_stops_at_random, "mirror", "kernel=mirror"),
        INSPECTION_WITH(kills_and_stops_at_random, "off", "kernel=off"),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
