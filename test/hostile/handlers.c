/* Hosts that lock and transfer inside signal handlers, or jump out of them. */
#include "hostile/hostile.h"
#include "hostile/puppet/stack.h"

#include <string.h>

static struct puppet *unlogged(void **state)
{
    return hostile(text_of("log= %s", (const char *)*state));
}

/* A's handler and its main code each lock a record, which B's two write without a lock. */
static void handlers_lock_under_a_storm_of_signals(void **state)
{
    struct puppet *a = unlogged(state), *b = unlogged(state);
    ok(a, "storm 1 transact data 0");
    ok(b, "storm 2 pwrite data 0 intruder");
    ok(b, "busy pwrite data 8 intruder");
    run_many(a, "repeat", rounds(2000), "transact data 8");
    ok(a, "calm");
    ok(b, "calm");
    ok(b, "rest");
    finds_data_free(hostile(*state));
}

static void storm_both(struct puppet *a, struct puppet *b, const char *main_a, const char *main_b)
{
    for (uint64_t left = rounds(20); left > 0; left--) {
        begin(a, "repeat 200 %s", main_a);
        ok(b, "repeat 200 %s", main_b);
        resumes(a);
    }
    ok(a, "calm");
    ok(b, "calm");
}

static void handlers_write_the_bytes_that_they_interrupt(void **state)
{
    struct puppet *a = unlogged(state), *b = unlogged(state);
    ok(a, "storm 1 pwrite data 0 handler");
    ok(b, "storm 2 pwrite data 0 handler");
    storm_both(a, b, "pwrite data 0 main", "pwrite data 0 main");
    finds_data_free(hostile(*state));
}

static void handlers_write_the_bytes_that_the_other_interrupts(void **state)
{
    struct puppet *a = unlogged(state), *b = unlogged(state);
    ok(a, "storm 1 pwrite data 100 handler");
    ok(b, "storm 2 pwrite data 0 handler");
    storm_both(a, b, "pwrite data 0 main", "pwrite data 100 main");
    finds_data_free(hostile(*state));
}

static void handlers_append_to_the_log_that_they_interrupt(void **state)
{
    struct puppet *a = unlogged(state), *b = unlogged(state), *holder = unlogged(state);
    ok(holder, "lockf data F_LOCK 0 10");
    ok(a, "open end data O_WRONLY|O_APPEND");
    ok(b, "open end data O_WRONLY|O_APPEND");
    ok(a, "storm 1 write end h");
    ok(b, "storm 2 write end h");
    storm_both(a, b, "write end m", "write end m");
    size_t from_main = 0;
    for (const char *byte = file_text("data"); *byte; byte++)
        from_main += *byte == 'm';
    assert_int_equal(from_main, rounds(20) * 2 * 200);
    finds_data_free(holder);
}

static void a_handler_works_while_its_thread_waits(void **state)
{
    struct puppet *a = hostile(*state), *b = hostile(*state);
    ok(b, "storm 1 pwrite data 0 handler");
    holds_off(a, b);
    ok(b, "calm");
}

static void expect_little_stack(struct puppet *who, int error)
{
    struct outcome outcome = outcome_of(who);
    print_message("# %s: %s bytes\n", who->command, outcome.text);
    assert_int_equal(outcome.error, error);
    assert_in_range(strtol(outcome.text, NULL, 10), 1, STACK_ALLOWED);
}

static void a_handler_can_wait(void **state)
{
    struct puppet *a = hostile(*state), *b = hostile(*state);
    ok(a, "lockf data F_LOCK 0 10");
    waits(b, "stack_used pread data 0 3");
    ok(a, "lockf data F_ULOCK 0 10");
    expect_little_stack(b, 0);
}

/* Each is a process's first call, which also joins the registry, and each is logged. */
static void calls_take_little_stack(void **state)
{
    static const struct {
        const char *call;
        int error;
    } rows[] = {
        {"pread data 100 3", 0},          {"write data new", EAGAIN},
        {"ftruncate data 500", 0},        {"lockf data F_LOCK 20 5", 0},
        {"flock data LOCK_EX", 0},        {"lockf data F_TLOCK 0 1", EAGAIN},
        {"truncate data 400", 0},         {"pwritev2 data 0 end RWF_APPEND", 0},
        {"mmap data MAP_SHARED", EAGAIN}, {"creat new data", EAGAIN},
    };
    ok(hostile(*state), "lockf data F_LOCK 0 10");
    for (size_t i = 0; i < COUNT(rows); i++) {
        struct puppet *b = hostile(text_of("wait=1ms %s", (const char *)*state));
        expect_little_stack(begin(b, "stack_used %s", rows[i].call), rows[i].error);
        killed(b);
    }
}

static void jumps_out(struct puppet *sleeper)
{
    assert_int_equal(kill(sleeper->pid, SIGALRM), 0);
    resumes(sleeper);
}

static void a_jump_out_of_a_wait_leaves_no_false_deadlock(void **state)
{
    static const char *const calls[] = {"lockf data F_LOCK 0 20", "pread data 0 20",
                                        "write data 0123456789", "ftruncate data 0"};
    struct puppet *a = hostile(*state), *b = hostile(*state);
    for (size_t i = 0; i < COUNT(calls); i++) {
        ok(a, "lockf data F_LOCK 0 10");
        ok(b, "lockf data F_LOCK 100 10");
        ok(b, "seek data 0");
        waits(b, "escape 0 %s", calls[i]);
        jumps_out(b);

        waits(a, "lockf data F_LOCK 100 10");
        ok(b, "lockf data F_ULOCK 100 10");
        resumes(a);
        finds_data_free(a);
    }
}

static void a_jump_out_of_the_kernels_queue_leaves_no_lock(void **state)
{
    (void)state;
    struct puppet *a = puppet_as(.outside = true), *b = hostile(NULL);
    ok(a, "lockf data F_LOCK 0 10");
    waits(b, "escape 0 lockf data F_LOCK 0 20");
    jumps_out(b);
    finds_data_free(a);
    holds_off(b, hostile(NULL));
}

/* After each jump the jumper makes no call at all, so nothing can tidy up late. */
static void a_jump_out_of_io_leaves_no_stuck_locker(void **state)
{
    static const char *const calls[] = {"pwrite data 0 new", "scan data 100", "write end x",
                                        "ftruncate data 1000", "readv data 1"};
    struct dice dice = trial_dice(0);
    struct puppet *a = unlogged(state), *b = unlogged(state);
    ok(b, "open end data O_WRONLY|O_APPEND");
    for (uint64_t left = rounds(150); left > 0; left--) {
        ok(a, "lockf data F_TLOCK 500 1");
        ok(b, "escape %d %s", 1 + roll(&dice, 200), calls[roll(&dice, COUNT(calls))]);
        finds_data_free(a);
    }
    holds_off(a, b);
}

static void a_jump_out_of_a_lock_call_leaves_all_or_nothing(void **state)
{
    struct dice dice = trial_dice(0);
    struct puppet *a = hostile(text_of("log= wait=0 %s", (const char *)*state));
    struct puppet *b = unlogged(state), *outside = puppet_as(.outside = true);
    for (uint64_t left = rounds(200); left > 0; left--) {
        ok(b, "escape %d transact data 0", 1 + roll(&dice, 200));
        bool in_kernel = outcome_of(begin(outside, "lockf data F_TEST 0 8")).error;
        bool stops_io = outcome_of(begin(a, "pread data 0 8")).error;
        if (strcmp(*state, "kernel=off") != 0)
            assert_int_equal(in_kernel, stops_io);
        ok(b, "lockf data F_ULOCK 0 0");
        finds_data_free(a);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        IN_EACH_MODE(handlers_lock_under_a_storm_of_signals),
        IN_EACH_MODE(handlers_write_the_bytes_that_they_interrupt),
        IN_EACH_MODE(handlers_write_the_bytes_that_the_other_interrupts),
        IN_EACH_MODE(handlers_append_to_the_log_that_they_interrupt),
        IN_EACH_MODE(a_handler_works_while_its_thread_waits),
        IN_EACH_MODE(a_handler_can_wait),
        IN_EACH_MODE(calls_take_little_stack),
        IN_EACH_MODE(a_jump_out_of_a_wait_leaves_no_false_deadlock),
        SCENARIO(a_jump_out_of_the_kernels_queue_leaves_no_lock),
        IN_EACH_MODE(a_jump_out_of_io_leaves_no_stuck_locker),
        IN_EACH_MODE(a_jump_out_of_a_lock_call_leaves_all_or_nothing),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
