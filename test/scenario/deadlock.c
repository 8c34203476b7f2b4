/* EDEADLK for the call that would close a cycle, and for no other. */
#include "probe.h"

#include <stdlib.h>

#define LONGEST_RING 40

/* Ways to sleep on byte 0 of a file. */
static const struct {
    const char *call, *arguments;
} sleeps[] = {
    {"locking", "LK_LOCK 0 1"}, {"pread", "0 1"},        {"pwrite", "0 x"},
    {"locking", "LK_RLCK 0 1"}, {"lockf", "F_LOCK 0 1"}, {"fcntl", "F_SETLKW F_RDLCK 0 1"},
    {"ftruncate", "0"},
};

static const char *sleep_on(const char *path, size_t way)
{
    way %= COUNT(sleeps);
    return text_of("%s %s %s", sleeps[way].call, path, sleeps[way].arguments);
}

static struct puppet *holder_of(const char *path)
{
    struct puppet *holder = puppet();
    make_file(path, PLAIN);
    ok(holder, "locking %s LK_LOCK 0 1", path);
    return holder;
}

TEST(two_processes_and_two_records_of_one_file)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 0 1");
    ok(b, "locking data LK_LOCK 1 1");
    waits(a, "locking data LK_LOCK 1 1");
    fails(b, EDEADLK, "locking data LK_LOCK 0 3");
    still_waits(a);
    assert_access("XX.");
    ok(b, "locking data LK_UNLCK 1 1");
    resumes(a);
}

TEST(any_two_kinds_of_sleep_make_a_cycle_across_files)
{
    for (size_t first = 0; first < COUNT(sleeps); first++) {
        struct puppet *a = holder_of("of-a"), *b = holder_of("of-b");
        waits(a, "%s", sleep_on("of-b", first));
        for (size_t second = 0; second < COUNT(sleeps); second++)
            fails(b, EDEADLK, "%s", sleep_on("of-a", second));
        exits(b);
        resumes(a);
        exits(a);
    }
}

/* The kernel's own search gives up after 10 steps. */
TEST(a_ring_of_any_length_is_found)
{
    size_t length = strtoul(*state, NULL, 10);
    struct puppet *ring[LONGEST_RING] = {0};
    for (size_t i = 0; i < length; i++)
        ring[i] = holder_of(text_of("file-%zu", i));
    for (size_t i = 0; i + 1 < length; i++)
        waits(ring[i], "%s", sleep_on(text_of("file-%zu", i + 1), i));
    fails(ring[length - 1], EDEADLK, "pread file-0 0 1");
    fails(ring[length - 1], EDEADLK, "locking file-0 LK_LOCK 0 1");
    for (size_t i = length - 1; i > 0; i--) {
        exits(ring[i]);
        resumes(ring[i - 1]);
    }
}

TEST(a_cycle_through_any_of_several_holders_is_found)
{
    struct puppet *a = holder_of("of-a"), *holders[3];
    for (size_t i = 0; i < COUNT(holders); i++) {
        holders[i] = puppet();
        ok(holders[i], "locking data LK_LOCK %zu 1", i);
    }
    waits(a, "pread data 0 3");
    for (size_t i = 0; i < COUNT(holders); i++)
        fails(holders[i], EDEADLK, "pread of-a 0 1");
}

TEST(two_sharers_cannot_both_wait_to_write)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "fcntl data F_SETLK F_RDLCK 0 1");
    ok(b, "fcntl data F_SETLK F_RDLCK 0 1");
    waits(a, "locking data LK_LOCK 0 1");
    fails(b, EDEADLK, "locking data LK_LOCK 0 1");
    fails(b, EDEADLK, "pwrite data 0 x");
    assert_access("r.");
}

TEST(a_call_that_would_not_sleep_is_merely_busy)
{
    struct puppet *a = holder_of("of-a"), *b = holder_of("of-b");
    waits(a, "read of-b 1");
    fails(b, EACCES, "locking of-a LK_NBLCK 0 1");
    ok(b, "setfl of-a O_NONBLOCK");
    fails(b, EAGAIN, "read of-a 1");
}

TEST(a_chain_that_does_not_come_back_is_no_deadlock)
{
    struct puppet *a = holder_of("of-a"), *b = holder_of("of-b"), *c = holder_of("of-c");
    waits(b, "read of-c 1");
    waits(a, "read of-b 1");
    exits(c);
    resumes(b);
    exits(b);
    resumes(a);
}

TEST(a_lock_that_the_sleeper_may_read_through_is_no_part_of_a_cycle)
{
    struct puppet *a = holder_of("of-a"), *b = puppet(), *c = puppet();
    ok(b, "locking data LK_RLCK 0 1");
    ok(c, "locking data LK_LOCK 1 1");
    waits(a, "pread data 0 2");
    waits(b, "read of-a 1");
    exits(c);
    resumes(a);
    exits(a);
    resumes(b);
}

static void by_a_signal(struct puppet *process, struct puppet *sleeper)
{
    (void)process;
    interrupt(sleeper, SIGUSR1);
    resumes_failing(sleeper, EINTR);
}

static void by_cancellation(struct puppet *process, struct puppet *sleeper)
{
    (void)sleeper;
    ok(process, "cancel");
}

static void by_exec(struct puppet *process, struct puppet *sleeper)
{
    (void)sleeper;
    execs(process);
}

TEST(a_sleep_that_has_ended_is_no_part_of_a_cycle)
{
    void (*const endings[])(struct puppet *, struct puppet *) = {by_a_signal, by_cancellation,
                                                                 by_exec};
    for (size_t i = 0; i < COUNT(endings); i++) {
        struct puppet *a = holder_of("of-a"), *b = holder_of("of-b"), *sleeper = thread_of(a);
        ok(a, "catch SIGUSR1");
        waits(sleeper, "read of-b 1");
        endings[i](a, sleeper);
        waits(b, "read of-a 1");
        exits(a);
        resumes(b);
        exits(b);
    }
}

TEST(of_two_that_close_a_cycle_at_once_one_is_told)
{
    for (int round = 0; round < 20; round++) {
        struct puppet *a = holder_of("of-a"), *b = holder_of("of-b");
        off_t log_offset = file_size("log");
        begin(a, "pread of-b 0 1");
        begin(b, "pread of-a 0 1");
        for (int64_t began = clock_ms(); !log_has(log_offset, "deadlock", 0);)
            assert_true(still_patient(began));
        resumes_failing(log_has(log_offset, "deadlock", a->pid) ? a : b, EDEADLK);
        killed(a);
        killed(b);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        WITH(a_ring_of_any_length_is_found, "3"),
        WITH(a_ring_of_any_length_is_found, "12"),
        WITH(a_ring_of_any_length_is_found, "40"),
        SCENARIO(two_processes_and_two_records_of_one_file),
        SCENARIO(any_two_kinds_of_sleep_make_a_cycle_across_files),
        SCENARIO(a_cycle_through_any_of_several_holders_is_found),
        SCENARIO(two_sharers_cannot_both_wait_to_write),
        SCENARIO(a_call_that_would_not_sleep_is_merely_busy),
        SCENARIO(a_chain_that_does_not_come_back_is_no_deadlock),
        SCENARIO(a_lock_that_the_sleeper_may_read_through_is_no_part_of_a_cycle),
        SCENARIO(a_sleep_that_has_ended_is_no_part_of_a_cycle),
        SCENARIO(of_two_that_close_a_cycle_at_once_one_is_told),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
