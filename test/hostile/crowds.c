/* Hosts with many threads and children, which are cancelled, forked and suspended at work. */
#include "hostile/hostile.h"
#include "registry/layout.h"

/* Far fewer than come and go, so that a leak shows long before the registry is full. */
#define MOST_SLOTS_USED 64

static void a_cancelled_wait_leaves_nothing(void **state)
{
    static const char *const calls[] = {"lockf data F_LOCK 0 20", "pread data 0 20",
                                        "pwrite data 5 new"};
    struct puppet *a = hostile(*state), *b = hostile(*state);
    for (size_t i = 0; i < COUNT(calls); i++) {
        ok(a, "lockf data F_LOCK 0 10");
        ok(b, "lockf data F_LOCK 100 10");
        waits(thread_of(b), "%s", calls[i]);
        ok(b, "cancel");

        waits(a, "lockf data F_LOCK 100 10");
        ok(b, "lockf data F_ULOCK 100 10");
        resumes(a);
        finds_data_free(a);
    }
    gives(a, "...", "pread data 5 3");
}

static void a_wait_in_the_kernels_queue_can_be_cancelled(void **state)
{
    (void)state;
    struct puppet *a = puppet_as(.outside = true), *b = hostile(NULL);
    ok(a, "lockf data F_LOCK 0 10");
    waits(thread_of(b), "lockf data F_LOCK 0 20");
    ok(b, "cancel");
    finds_data_free(a);
    holds_off(b, hostile(NULL));
}

static void cancelled_io_leaves_no_stuck_locker(void **state)
{
    static const char *const calls[] = {"pwrite data 0 new", "scan data 100", "write end x"};
    struct dice dice = trial_dice(0);
    struct puppet *a = hostile(*state);
    for (uint64_t left = rounds(10); left > 0; left--) {
        struct puppet *b = hostile(*state);
        ok(b, "open end data O_WRONLY|O_APPEND");
        ok(a, "lockf data F_TLOCK 500 1");
        begin(thread_of(b), "repeat 0 %s", calls[roll(&dice, COUNT(calls))]);
        usleep((useconds_t)roll(&dice, 500));
        ok(b, "cancel");
        finds_data_free(a);
        killed(b);
    }
}

static void children_forked_among_busy_threads_lock_and_obey(void **state)
{
    struct puppet *a = hostile(text_of("log= %s", (const char *)*state));
    ok(a, "busy transact data 0");
    ok(a, "busy scan data 30");
    ok(a, "busy visit .");
    run_many(a, "in_children", rounds(20), "transact data 0");

    struct puppet *child = forked(a);
    ok(a, "rest");
    holds_off(a, child);
    holds_off(child, a);
    finds_data_free(child);
}

static void the_least_stack_is_enough_to_wait_and_find_a_deadlock(void **state)
{
    struct puppet *a = hostile(*state), *b = hostile(*state);
    ok(a, "in_threads 1 lockf data F_LOCK 0 10");
    ok(b, "in_threads 1 lockf data F_LOCK 10 10");
    waits(a, "in_threads 1 pread data 10 1");
    fails(b, EDEADLK, "in_threads 1 pwrite data 0 new");
    fails(b, EAGAIN, "in_threads 1 fopen new data w");
    ok(b, "in_threads 1 close data");
    resumes(a);
}

/* Each thread or child takes a lock, and ends without releasing it. */
static void crowd_comes_and_goes(const char *loop, uint64_t count)
{
    struct puppet *a = hostile("log="), *b = hostile(NULL);
    ok(b, "lockf data F_LOCK 100 10");
    run_many(a, loop, count, "lockf data F_TLOCK 0 10");
    fails(a, EAGAIN, "%s 1 lockf data F_TLOCK 100 1", loop);
    ok(a, "lockf data F_ULOCK 0 0");
    finds_data_free(b);
    holds_off(b, a);
    assert_string_equal(file_text("stderr"), "");

    struct header header;
    int fd = open("registry/registry", O_RDONLY | O_CLOEXEC);
    assert_int_equal(read(fd, &header, sizeof header), sizeof header);
    close(fd);
    assert_in_range(header.processes_used, 1, MOST_SLOTS_USED);
    assert_in_range(header.slots_used, 1, MOST_SLOTS_USED);
}

static void short_lived_threads_use_nothing_up(void **state)
{
    (void)state;
    crowd_comes_and_goes("in_threads", rounds(2000));
}

static void short_lived_processes_use_nothing_up(void **state)
{
    (void)state;
    crowd_comes_and_goes("in_children", rounds(2000));
}

struct suspension {
    const char *settings;
    const char *work; /* on the first 100 bytes, or at the end */
    bool shares_offset;
};

/* The library asks the kernel through the other thread's descriptor, which may name "other" next.
 */
static void a_truncation_beside_a_closing_thread_is_refused(void **state)
{
    make_file("other", PLAIN);
    struct puppet *holder = hostile(*state);
    struct puppet *a = puppet_as(.binary = HOSTILE_PUPPET, .settings = *state);
    ok(holder, "lockf data F_LOCK 0 10");
    ok(a, "busy visit data");
    ok(a, "busy visit other");
    for (uint64_t left = rounds(1000); left > 0; left--)
        fails(a, EAGAIN, left % 2 ? "truncate data 0" : "creat new data");
    ok(a, "rest");
}

static void suspend(struct puppet *who)
{
    assert_int_equal(kill(who->pid, SIGSTOP), 0);
    for (int64_t began = clock_ms(); thread_state(who->pid) != 'T';)
        assert_true(still_patient(began));
}

static void a_suspended_program_delays_nobody_on_other_bytes(void **state)
{
    const struct suspension *row = *state;
    struct dice dice = trial_dice(0);
    struct puppet *clerk = hostile(row->settings), *report = hostile(row->settings);
    ok(report, "open end data O_WRONLY|O_APPEND");
    if (row->shares_offset)
        report = forked(report);
    begin(report, "repeat 0 %s", row->work);
    for (uint64_t left = rounds(15); left > 0; left--) {
        usleep((useconds_t)roll(&dice, 500));
        suspend(report);
        ok(clerk, "lockf data F_TLOCK 500 10");
        ok(clerk, "pwrite data 505 0123456789");
        ok(clerk, "lockf data F_ULOCK 500 10");
        assert_int_equal(kill(report->pid, SIGCONT), 0);
    }
    assert_int_not_equal(thread_state(report->pid), 'Z');
}

#define SUSPENDED(label, ...)                                                                      \
    SCENARIO_WITH(a_suspended_program_delays_nobody_on_other_bytes, label,                         \
                  (&(struct suspension){__VA_ARGS__}))

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        IN_EACH_MODE(a_cancelled_wait_leaves_nothing),
        SCENARIO(a_wait_in_the_kernels_queue_can_be_cancelled),
        IN_EACH_MODE(cancelled_io_leaves_no_stuck_locker),
        IN_EACH_MODE(children_forked_among_busy_threads_lock_and_obey),
        IN_EACH_MODE(the_least_stack_is_enough_to_wait_and_find_a_deadlock),
        IN_EACH_MODE(a_truncation_beside_a_closing_thread_is_refused),
        SCENARIO(short_lived_threads_use_nothing_up),
        SCENARIO(short_lived_processes_use_nothing_up),
        SUSPENDED("pwrite", .work = "pwrite data 0 new"),
        SUSPENDED("read", .work = "scan data 100"),
        SUSPENDED("read, shared offset", .work = "scan data 100", .shares_offset = true),
        SUSPENDED("append", .work = "write end x"),
        SUSPENDED("locks", .work = "transact data 0", .settings = "log="),
        SUSPENDED("read under a transfer lock, shared offset", .work = "scan data 100",
                  .settings = "kernel=check", .shares_offset = true),
        SUSPENDED("append under a transfer lock", .work = "write end x",
                  .settings = "kernel=check"),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
