/* AUSAM's readlock, writelock, unlock and lock, on files of mode 02000. */
#include "probe.h"

static struct puppet *ausam(void)
{
    set_mode("data", MARKED);
    return puppet_with("dialect=ausam");
}

TEST(many_readers_or_one_writer)
{
    struct puppet *a = ausam(), *b = ausam(), *writer = ausam();
    assert_int_equal(ok(a, "readlock data"), 0);
    ok(b, "readlock data");
    waits(writer, "writelock data");
    ok(a, "unlock");
    still_waits(writer);
    ok(b, "unlock");
    resumes(writer);
    waits(a, "readlock data");
    waits(b, "writelock data");
    ok(writer, "pwrite data 0 new");
    ok(writer, "unlock");
    resumes(a);
    gives(a, "new", "pread data 0 3");
    ok(a, "unlock");
    resumes(b);
}

TEST(lock_takes_a_mode_and_mode_2_ignores_the_descriptor)
{
    struct puppet *a = ausam();
    ok(a, "lock 0 data");
    assert_access("r");
    ok(a, "lock 1 data");
    assert_access("X");
    ok(a, "lock 2 -1");
    assert_access(".");
}

TEST(a_lock_covers_the_whole_file_wherever_the_offset_is)
{
    struct puppet *a = ausam(), *b = puppet_with("wait=0");
    ok(a, "seek data 500");
    ok(a, "writelock data");
    fails(b, EAGAIN, "pread data 0 1");
    fails(b, EAGAIN, "pwrite data 5000000000 x");
    fails(b, EACCES, "locking data LK_NBRLCK 7 1");
}

TEST(a_readlock_does_not_stop_creat_and_a_writelock_does)
{
    struct puppet *a = ausam(), *b = ausam();
    ok(a, "writelock data");
    fails(b, EAGAIN, "creat f data");
    assert_int_equal(file_size("data"), DATA_SIZE);
    ok(a, "readlock data");
    ok(b, "creat f data");
    assert_int_equal(file_size("data"), 0);
}

TEST(locks_are_granted_in_arrival_order)
{
    const char *const calls[] = {"writelock", "readlock", "writelock",
                                 "writelock", "readlock", "writelock"};
    struct puppet *holder = ausam(), *queue[COUNT(calls)];
    ok(holder, "readlock data");
    for (size_t i = 0; i < COUNT(calls); i++) {
        queue[i] = ausam();
        waits(queue[i], "%s data", calls[i]);
    }
    for (size_t i = 0; i < COUNT(calls); i++) {
        ok(holder, "unlock");
        holder = queue[i];
        resumes(holder);
        for (size_t later = i + 1; later < COUNT(calls); later++)
            still_waits(queue[later]);
    }
}

TEST(readers_next_in_line_go_in_together)
{
    struct puppet *writer = ausam(), *a = ausam(), *b = ausam();
    ok(writer, "writelock data");
    waits(a, "readlock data");
    waits(b, "readlock data");
    waits(writer, "writelock data");
    resumes(a);
    resumes(b);
}

static void get_turns_against_a_stream(const char *stream, const char *call)
{
    for (int i = 0; i < 4; i++) {
        struct puppet *rival = begin(ausam(), "forever %s data", stream);
        for (int64_t began = clock_ms(); !log_has(0, "lock", rival->pid);)
            assert_true(still_patient(began));
    }
    struct puppet *a = ausam();
    for (int turn = 0; turn < 10; turn++) {
        ok(a, "%s data", call);
        ok(a, "pread data 0 1");
        off_t log_offset = file_size("log");
        ok(a, "unlock");
        for (int64_t began = clock_ms(); !log_has(log_offset, "lock", 0);)
            assert_true(still_patient(began));
    }
}

TEST(a_writer_gets_its_turn_in_a_steady_stream_of_readers)
{
    get_turns_against_a_stream("readlock", "writelock");
}

TEST(a_reader_gets_its_turn_in_a_steady_stream_of_writers)
{
    get_turns_against_a_stream("writelock", "readlock");
}

TEST(a_waiter_that_dies_or_is_interrupted_leaves_the_line)
{
    struct puppet *holder = ausam(), *doomed = ausam(), *impatient = ausam(), *reader = ausam();
    ok(holder, "readlock data");
    ok(impatient, "catch SIGUSR1");
    waits(doomed, "writelock data");
    waits(impatient, "writelock data");
    waits(reader, "readlock data");
    killed(doomed);
    interrupt(impatient, SIGUSR1);
    resumes_failing(impatient, EINTR);
    resumes(reader);
    fails(impatient, ENOLCK, "unlock");
}

TEST(locking_a_second_file_unlocks_the_first)
{
    struct puppet *a = ausam();
    make_file("other", MARKED);
    ok(a, "writelock data");
    ok(a, "readlock other");
    assert_access(".");
    assert_access_to("other", "r");
    ok(a, "unlock");
    fails(a, ENOLCK, "unlock");
}

TEST(two_processes_that_swap_files_do_not_deadlock)
{
    struct puppet *a = ausam(), *b = ausam();
    make_file("other", MARKED);
    ok(a, "writelock data");
    ok(b, "writelock other");
    waits(a, "writelock other");
    ok(b, "writelock data");
    resumes(a);
}

TEST(a_child_does_not_inherit_the_lock)
{
    struct puppet *parent = ausam();
    ok(parent, "writelock data");
    struct puppet *child = forked(parent);
    fails(child, ENOLCK, "unlock");
    fails(child, EACCES, "pread data 0 1");
    waits(child, "readlock data");
    ok(parent, "unlock");
    resumes(child);
}

TEST(the_lock_lasts_through_exec)
{
    struct puppet *a = ausam();
    ok(a, "writelock data");
    execs(a);
    assert_access("X");
    ok(a, "pwrite data 0 x");
    ok(a, "unlock");
    assert_access(".");
}

TEST(closing_the_file_or_dying_unlocks_it)
{
    struct puppet *a = ausam(), *b = ausam();
    ok(a, "writelock data");
    waits(b, "writelock data");
    ok(a, "close data");
    resumes(b);
    fails(a, ENOLCK, "unlock");
    waits(a, "readlock data");
    killed(b);
    resumes(a);
}

TEST(access_needs_the_right_lock_first)
{
    struct puppet *a = ausam();
    make_file("other", MARKED);
    fails(a, EACCES, "read data 1");
    fails(a, EACCES, "write data x");
    ok(a, "readlock data");
    gives(a, ".", "pread data 0 1");
    fails(a, EACCES, "pwrite data 0 x");
    ok(a, "writelock data");
    ok(a, "pwrite data 0 w");
    gives(a, "w", "pread data 0 1");
    fails(a, EACCES, "read other 1");
    ok(a, "unlock");
    fails(a, EACCES, "pread data 0 1");
}

TEST(the_mode_is_read_at_each_access)
{
    struct puppet *a = ausam();
    set_mode("data", PLAIN);
    ok(a, "read data 1");
    set_mode("data", MARKED);
    fails(a, EACCES, "read data 1");
    set_mode("data", PLAIN);
    ok(a, "write data x");
}

TEST(an_unmodified_program_is_refused)
{
    set_mode("data", MARKED);
    program_ends(shell_as("cat data", .settings = "dialect=ausam"), 1, "");
    program_ends(shell_as("sed 1q data || echo refused", .settings = "dialect=ausam"), 0,
                 "refused\n");
}

TEST(bad_requests_get_their_errors_and_keep_the_lock_held)
{
    struct puppet *a = ausam();
    make_file("plain", PLAIN);
    fails(a, ENOLCK, "unlock");
    ok(a, "writelock data");
    fails(a, EINVAL, "readlock plain");
    fails(a, EINVAL, "writelock plain");
    fails(a, EINVAL, "lock 3 data");
    fails(a, EINVAL, "lock -1 data");
    fails(a, EBADF, "readlock 99");
    assert_access("X");
    assert_access_to("plain", ".");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        SCENARIO(many_readers_or_one_writer),
        SCENARIO(lock_takes_a_mode_and_mode_2_ignores_the_descriptor),
        SCENARIO(a_lock_covers_the_whole_file_wherever_the_offset_is),
        SCENARIO(a_readlock_does_not_stop_creat_and_a_writelock_does),
        SCENARIO(locks_are_granted_in_arrival_order),
        SCENARIO(readers_next_in_line_go_in_together),
        SCENARIO(a_writer_gets_its_turn_in_a_steady_stream_of_readers),
        SCENARIO(a_reader_gets_its_turn_in_a_steady_stream_of_writers),
        SCENARIO(a_waiter_that_dies_or_is_interrupted_leaves_the_line),
        SCENARIO(locking_a_second_file_unlocks_the_first),
        SCENARIO(two_processes_that_swap_files_do_not_deadlock),
        SCENARIO(a_child_does_not_inherit_the_lock),
        SCENARIO(the_lock_lasts_through_exec),
        SCENARIO(closing_the_file_or_dying_unlocks_it),
        SCENARIO(access_needs_the_right_lock_first),
        SCENARIO(the_mode_is_read_at_each_access),
        SCENARIO(an_unmodified_program_is_refused),
        SCENARIO(bad_requests_get_their_errors_and_keep_the_lock_held),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
