/* A copy gets the count that it asked for, and still reaches no locked byte. */
#include "support/scenario.h"

#include <sys/wait.h>

/* Returns when it has been checked, and is about to copy from `data` to `target`. */
static struct program *paused_copy(int position)
{
    struct program *copier = shell(text_of(
        "LD_PRELOAD=$LD_PRELOAD:%s exec %s send data %d 5000 target", PAUSING, COPIER, position));
    for (int64_t began = clock_ms(); thread_state(copier->pid) != 'T';)
        assert_true(still_patient(began));
    return copier;
}

static void copy_ends(struct program *copier, const char *count, const char *copied)
{
    assert_string_equal(file_text("count"), count);
    kill(copier->pid, SIGCONT);
    program_ends(copier, 0, copied);
}

static struct puppet *owner_of_both(void)
{
    struct puppet *who = puppet();
    make_file("target", PLAIN);
    ok(who, "open target target O_RDWR");
    return who;
}

static void no_lock_is_granted_on_bytes_that_a_growing_source_would_reach(void **state)
{
    (void)state;
    struct puppet *a = owner_of_both();
    struct program *copier = paused_copy(900);
    fails(a, EACCES, "locking data LK_NBLCK 2000 10");
    fails(a, EACCES, "locking target LK_NBLCK 2000 10");
    ok(a, "locking data LK_NBLCK 5900 10");
    ok(a, "pwrite data 1000 more");
    copy_ends(copier, "5000", "104");
}

static void a_copy_stops_short_of_a_lock_past_the_end_of_its_source(void **state)
{
    struct puppet *a = owner_of_both();
    ok(a, "%s", (const char *)*state);
    struct program *copier = paused_copy(900);
    ok(a, "pwrite data 1095 0123456789");
    copy_ends(copier, "200", "200");
}

static void a_copy_at_the_end_keeps_its_source_from_growing_into_a_lock(void **state)
{
    struct puppet *a = owner_of_both();
    ok(a, "%s", (const char *)*state);
    struct program *copier = paused_copy(DATA_SIZE);
    waits(a, "pwrite data 1000 more");
    copy_ends(copier, "5000", "0");
    resumes(a);
}

static void a_source_without_a_size_waits_for_its_target(void **state)
{
    (void)state;
    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 0 10");
    struct program *copier = shell(text_of("%s send /proc/version 0 5 data", COPIER));
    program_waits(copier);
    ok(a, "locking data LK_UNLCK 0 10");
    /* Some kernels cannot copy from that file. */
    int status;
    assert_int_equal(waitpid(copier->pid, &status, 0), copier->pid);
    assert_true(WIFEXITED(status) && (WEXITSTATUS(status) == 0 || WEXITSTATUS(status) == EINVAL));
}

static void a_reflink_of_a_source_without_a_size_waits_for_nothing(void **state)
{
    (void)state;
    ok(puppet(), "locking data LK_LOCK 5000 10");
    program_ends(shell(text_of("%s clone /proc/version data", COPIER)), EXDEV, "");
}

static void truncation_by_handle_is_checked_without_proc_or_spare_descriptors(void **state)
{
    (void)state;
    int status;
    struct program *trial =
        shell_as(text_of("cp data trial; %s empty trial", COPIER), .outside = true);
    if (waitpid(trial->pid, &status, 0) < 0 || status != 0) {
        print_message("needs root, and a file system with handles\n");
        skip();
    }
    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 0 10");
    program_ends(shell(text_of("%s empty data", COPIER)), EAGAIN, "");
    assert_int_equal(file_size("data"), DATA_SIZE);
    ok(a, "locking data LK_UNLCK 0 10");
    program_ends(shell(text_of("%s empty data", COPIER)), 0, "");
    assert_int_equal(file_size("data"), 0);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        SCENARIO(no_lock_is_granted_on_bytes_that_a_growing_source_would_reach),
        SCENARIO_WITH(a_copy_stops_short_of_a_lock_past_the_end_of_its_source, "on the source",
                      "locking data LK_LOCK 1100 0"),
        SCENARIO_WITH(a_copy_stops_short_of_a_lock_past_the_end_of_its_source, "on the target",
                      "locking target LK_LOCK 200 0"),
        SCENARIO_WITH(a_copy_at_the_end_keeps_its_source_from_growing_into_a_lock, "on the source",
                      "locking data LK_LOCK 1000 0"),
        SCENARIO_WITH(a_copy_at_the_end_keeps_its_source_from_growing_into_a_lock, "on the target",
                      "locking target LK_LOCK 0 0"),
        SCENARIO(a_source_without_a_size_waits_for_its_target),
        SCENARIO(a_reflink_of_a_source_without_a_size_waits_for_nothing),
        SCENARIO(truncation_by_handle_is_checked_without_proc_or_spare_descriptors),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
