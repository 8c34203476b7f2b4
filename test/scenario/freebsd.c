/* FreeBSD's lockf. */
#include "probe.h"

#include <inttypes.h>

#define freebsd() puppet_with("dialect=freebsd")

TEST(locks_are_advisory_even_on_a_marked_file)
{
    struct puppet *a = freebsd(), *b = freebsd();
    set_mode("data", MARKED);
    assert_int_equal(ok(a, "lockf data F_LOCK 0 0"), 0);
    ok(b, "pwrite data 0 new");
    gives(b, "new", "pread data 0 3");
    ok(b, "creat f data");
    assert_locked("X");
}

TEST(f_lock_blocks_where_f_tlock_fails)
{
    struct puppet *a = freebsd(), *b = freebsd();
    ok(a, "lockf data F_TLOCK 2 2");
    fails(b, EAGAIN, "lockf data F_TLOCK 3 2");
    ok(b, "lockf data F_TLOCK 4 1");
    waits(b, "lockf data F_LOCK 3 2");
    ok(a, "lockf data F_ULOCK 2 2");
    resumes(b);
    assert_locked("...XX.");
}

TEST(f_test_sees_any_lock_of_another_process_and_takes_none)
{
    struct puppet *a = freebsd(), *b = freebsd();
    ok(a, "lockf data F_LOCK 0 1");
    ok(a, "fcntl data F_SETLK F_RDLCK 2 1");
    ok(a, "lockf data F_TEST 0 0");
    fails(b, EAGAIN, "lockf data F_TEST 0 1");
    fails(b, EAGAIN, "lockf data F_TEST 2 1");
    fails(b, EAGAIN, "lockf data F_TEST 4 -2");
    ok(b, "lockf data F_TEST 1 1");
    ok(b, "lockf data F_TEST 3 0");
    assert_locked("X.r.");
}

TEST(locking_needs_a_descriptor_open_for_writing)
{
    struct puppet *a = freebsd();
    ok(a, "open reading data O_RDONLY");
    ok(a, "open writing data O_WRONLY");
    fails(a, EBADF, "lockf reading F_LOCK 0 1");
    fails(a, EBADF, "lockf reading F_TLOCK 0 1");
    ok(a, "lockf writing F_LOCK 1 2");
    ok(a, "lockf reading F_TEST 0 0");
    ok(a, "lockf reading F_ULOCK 2 1");
    assert_locked(".X.");
}

TEST(a_section_runs_forward_or_backward_from_the_offset)
{
    struct puppet *a = freebsd();
    ok(a, "lockf data F_LOCK 2 -2");
    ok(a, "lockf data F_LOCK 4 2");
    ok(a, "lockf data F_TLOCK 9 -1");
    assert_int_equal(ok(a, "seek data 0 SEEK_CUR"), 9);
    assert_locked("XX..XX..X.");
}

TEST(size_0_reaches_the_largest_offset)
{
    struct puppet *a = freebsd(), *b = freebsd();
    ok(a, "lockf data F_LOCK 2 0");
    gives(b, "F_WRLCK 2 0", "fcntl data F_GETLK F_WRLCK INT64_MAX 1");
    ok(a, "lockf data F_ULOCK 4 0");
    assert_one_region("2 2");
}

TEST(sections_that_touch_or_overlap_combine)
{
    struct puppet *a = freebsd();
    ok(a, "lockf data F_LOCK 10 10");
    ok(a, "lockf data F_TLOCK 12 2");
    assert_one_region("10 10");
    ok(a, "lockf data F_LOCK 20 10");
    ok(a, "lockf data F_TLOCK 5 10");
    assert_one_region("5 25");
    ok(a, "lockf data F_LOCK 0 40");
    assert_one_region("0 40");
}

TEST(f_ulock_releases_wholly_or_in_part)
{
    struct puppet *a = freebsd();
    ok(a, "lockf data F_LOCK 0 9");
    ok(a, "lockf data F_ULOCK 4 1");
    assert_locked("XXXX.XXXX.");
    ok(a, "lockf data F_ULOCK 6 -3");
    assert_locked("XXX...XXX.");
    ok(a, "lockf data F_ULOCK 0 8");
    assert_locked("........X.");
}

TEST(an_unlock_that_ends_at_the_largest_offset_is_one_of_size_0)
{
    struct puppet *a = freebsd(), *b = freebsd();
    ok(a, "lockf data F_LOCK 0 0");
    ok(a, "lockf data F_ULOCK 5 %" PRId64, INT64_MAX - 4);
    ok(b, "lockf data F_TEST 5 0");
    assert_one_region("0 5");
}

TEST(an_unlock_that_ends_short_of_it_is_taken_as_it_stands)
{
    struct puppet *a = freebsd(), *b = freebsd();
    ok(a, "lockf data F_LOCK 0 0");
    ok(a, "lockf data F_ULOCK 5 %" PRId64, INT64_MAX - 5);
    ok(b, "lockf data F_TEST 5 %" PRId64, INT64_MAX - 5);
    fails(b, EAGAIN, "lockf data F_TEST 5 0");
}

TEST(the_first_close_and_termination_release_the_locks)
{
    struct puppet *a = freebsd(), *b = freebsd();
    ok(a, "lockf data F_LOCK 0 1");
    waits(b, "lockf data F_LOCK 0 1");
    ok(a, "open second data O_RDONLY");
    ok(a, "close second");
    resumes(b);
    waits(a, "lockf data F_LOCK 0 1");
    killed(b);
    resumes(a);
    exits(a);
    assert_locked(".");
}

TEST(a_deadlock_is_edeadlk_and_changes_no_lock)
{
    struct puppet *a = freebsd(), *b = freebsd();
    ok(a, "lockf data F_LOCK 0 1");
    ok(b, "lockf data F_LOCK 2 1");
    waits(a, "lockf data F_LOCK 2 1");
    fails(b, EDEADLK, "lockf data F_LOCK 0 4");
    fails(b, EAGAIN, "lockf data F_TLOCK 0 4");
    assert_locked("X.X.");
}

TEST(a_flock_locks_every_record)
{
    struct puppet *a = freebsd(), *b = freebsd();
    ok(a, "flock data LOCK_SH");
    fails(b, EAGAIN, "lockf data F_TEST 5000 1");
    fails(b, EAGAIN, "lockf data F_TLOCK 5000 1");
    gives(b, "F_RDLCK 0 0", "fcntl data F_GETLK F_WRLCK 7 1");
    ok(b, "fcntl data F_SETLK F_RDLCK 7 1");
    ok(b, "close data");
    ok(a, "flock data LOCK_EX");
    fails(b, EAGAIN, "fcntl data F_SETLK F_RDLCK 7 1");
    waits(b, "lockf data F_LOCK 7 1");
    ok(a, "close data");
    resumes(b);
}

TEST(any_record_holds_off_a_flock)
{
    struct puppet *a = freebsd(), *b = freebsd();
    ok(a, "fcntl data F_SETLK F_RDLCK 5000 1");
    fails(b, EWOULDBLOCK, "flock data LOCK_EX|LOCK_NB");
    ok(b, "flock data LOCK_SH|LOCK_NB");
    ok(b, "flock data LOCK_UN");
    ok(a, "lockf data F_LOCK 5000 1");
    fails(b, EWOULDBLOCK, "flock data LOCK_SH|LOCK_NB");
    waits(b, "flock data LOCK_EX");
    ok(a, "lockf data F_ULOCK 0 0");
    resumes(b);
}

TEST(lockf_and_fcntl_see_each_other)
{
    struct puppet *a = freebsd(), *b = freebsd();
    ok(a, "lockf data F_LOCK 0 1");
    ok(b, "fcntl data F_SETLK F_WRLCK 1 1");
    assert_int_equal(gives(b, "F_WRLCK 0 1", "fcntl data F_GETLK F_RDLCK 0 0"), a->pid);
    fails(b, EAGAIN, "fcntl data F_SETLK F_RDLCK 0 1");
    fails(a, EAGAIN, "lockf data F_TLOCK 1 1");
}

TEST(any_caught_signal_interrupts_and_changes_no_lock)
{
    struct puppet *a = freebsd(), *b = freebsd();
    ok(a, "lockf data F_LOCK 0 1");
    ok(b, "lockf data F_LOCK 2 1");
    ok(b, "%s", (const char *)*state);
    waits(b, "lockf data F_LOCK 0 4");
    interrupt(b, SIGALRM);
    resumes_failing(b, EINTR);
    exits(a);
    assert_locked("..X.");
}

TEST(bad_requests_get_their_errors_and_change_no_lock)
{
    const char *const functions[] = {"F_ULOCK", "F_LOCK", "F_TLOCK", "F_TEST"};
    struct puppet *a = freebsd();
    ok(a, "lockf data F_LOCK 1 2");
    ok(a, "pipe out in");
    ok(a, "socketpair near far");
    for (size_t i = 0; i < COUNT(functions); i++) {
        fails(a, EBADF, "lockf 99 %s 0 0", functions[i]);
        fails(a, EINVAL, "lockf data %s 3 -4", functions[i]);
        fails(a, EINVAL, "lockf in %s 0 0", functions[i]);
        fails(a, EINVAL, "lockf near %s 0 0", functions[i]);
        fails(a, EOVERFLOW, "lockf data %s 2 INT64_MAX", functions[i]);
    }
    fails(a, EINVAL, "lockf data 4 0 0");
    fails(a, EINVAL, "lockf data -1 0 0");
    assert_locked(".XX.");
}

TEST(a_lock_that_cannot_be_recorded_is_enolck)
{
    struct puppet *a = puppet_with("dialect=freebsd registry=data/not-a-directory");
    fails(a, ENOLCK, "lockf data F_LOCK 0 1");
    fails(a, ENOLCK, "lockf data F_TLOCK 0 1");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        WITH(any_caught_signal_interrupts_and_changes_no_lock, "catch SIGALRM"),
        WITH(any_caught_signal_interrupts_and_changes_no_lock, "catch SIGALRM SA_RESTART"),
        SCENARIO(locks_are_advisory_even_on_a_marked_file),
        SCENARIO(f_lock_blocks_where_f_tlock_fails),
        SCENARIO(f_test_sees_any_lock_of_another_process_and_takes_none),
        SCENARIO(locking_needs_a_descriptor_open_for_writing),
        SCENARIO(a_section_runs_forward_or_backward_from_the_offset),
        SCENARIO(size_0_reaches_the_largest_offset),
        SCENARIO(sections_that_touch_or_overlap_combine),
        SCENARIO(f_ulock_releases_wholly_or_in_part),
        SCENARIO(an_unlock_that_ends_at_the_largest_offset_is_one_of_size_0),
        SCENARIO(an_unlock_that_ends_short_of_it_is_taken_as_it_stands),
        SCENARIO(the_first_close_and_termination_release_the_locks),
        SCENARIO(a_deadlock_is_edeadlk_and_changes_no_lock),
        SCENARIO(a_flock_locks_every_record),
        SCENARIO(any_record_holds_off_a_flock),
        SCENARIO(lockf_and_fcntl_see_each_other),
        SCENARIO(bad_requests_get_their_errors_and_change_no_lock),
        SCENARIO(a_lock_that_cannot_be_recorded_is_enolck),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
