/* chsize, rdchk and nap. */
#include "xenix/xenix.h"

#include <stdlib.h>

static void chsize_truncates_and_pads_with_zeros(void **state)
{
    (void)state;
    struct puppet *a = xenix();
    ok(a, "seek data 7");
    assert_int_equal(ok(a, "chsize data 3"), 0);
    assert_int_equal(file_size("data"), 3);
    ok(a, "chsize data 6");
    gives(a, "...000", "pread data 0 10");
    assert_int_equal(ok(a, "seek data 0 SEEK_CUR"), 7);
}

static void chsize_waits_for_the_bytes_that_it_removes_or_adds(void **state)
{
    (void)state;
    struct puppet *a = xenix(), *b = xenix();
    ok(a, "locking data LK_RLCK 500 10");
    ok(b, "chsize data 510");
    waits(b, "chsize data 509");
    ok(a, "locking data LK_UNLCK 500 10");
    resumes(b);

    ok(a, "locking data LK_LOCK 600 10");
    ok(b, "open impatient data O_RDWR|O_NONBLOCK");
    fails(b, EAGAIN, "chsize impatient 601");
    assert_int_equal(file_size("data"), 509);
    waits(b, "chsize data 601");
    killed(a);
    resumes(b);
    assert_int_equal(file_size("data"), 601);
}

static void chsize_past_the_ulimit_fails_and_changes_nothing(void **state)
{
    (void)state;
    struct puppet *a = xenix();
    ok(a, "limit_file_size 1000000000");
    fails(a, EFBIG, "chsize data 1000000001");
    assert_int_equal(file_size("data"), DATA_SIZE);
    ok(a, "chsize data 1000000000");
}

static void chsize_refuses_bad_arguments(void **state)
{
    (void)state;
    struct puppet *a = xenix();
    ok(a, "open reader data O_RDONLY");
    ok(a, "pipe out in");
    ok(a, "creatsem s semaphore");
    fails(a, EBADF, "chsize 99 0");
    fails(a, EBADF, "chsize reader 0");
    fails(a, EINVAL, "chsize data -1");
    fails(a, EINVAL, "chsize in 0");
    fails(a, EISNAM, "chsize s 0");
    assert_int_equal(file_size("data"), DATA_SIZE);
}

static void rdchk_sees_data_and_the_end_of_a_pipe(void **state)
{
    (void)state;
    struct puppet *a = xenix();
    ok(a, "pipe out in");
    assert_int_equal(ok(a, "rdchk out"), 0);
    ok(a, "write in x");
    assert_int_equal(ok(a, "rdchk out"), 1);
    gives(a, "x", "read out 1");
    assert_int_equal(ok(a, "rdchk out"), 0);
    ok(a, "close in");
    assert_int_equal(ok(a, "rdchk out"), 1);

    assert_int_equal(mkfifo("fifo", 0600), 0);
    ok(a, "open fifo fifo O_RDONLY|O_NONBLOCK");
    assert_int_equal(ok(a, "rdchk fifo"), 1);
    ok(a, "open writer fifo O_WRONLY");
    assert_int_equal(ok(a, "rdchk fifo"), 0);
}

static void rdchk_sees_a_line_on_a_terminal(void **state)
{
    (void)state;
    int keyboard = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC);
    if (keyboard < 0)
        skip();
    assert_int_equal(unlockpt(keyboard), 0);
    struct puppet *a = xenix();
    ok(a, "open terminal %s O_RDWR|%d", ptsname(keyboard), O_NOCTTY);
    assert_int_equal(ok(a, "rdchk terminal"), 0);
    assert_int_equal(write(keyboard, "y\n", 2), 2);
    for (int64_t began = clock_ms(); ok(a, "rdchk terminal") != 1;)
        assert_true(still_patient(began));
    gives(a, "y\n", "read terminal 9");
    close(keyboard);
}

static void rdchk_of_a_file_is_0_only_at_a_lock_that_stops_reads(void **state)
{
    (void)state;
    struct puppet *a = xenix(), *b = xenix();
    ok(a, "locking data LK_RLCK 20 10");
    ok(a, "flock data LOCK_EX");
    ok(a, "locking data LK_LOCK 10 10");
    assert_int_equal(ok(a, "rdchk data"), 1);
    const int offsets[][2] = {{9, 1}, {10, 0}, {19, 0}, {20, 1}, {DATA_SIZE, 1}};
    for (size_t i = 0; i < COUNT(offsets); i++) {
        ok(b, "seek data %d", offsets[i][0]);
        assert_int_equal(ok(b, "rdchk data"), offsets[i][1]);
        assert_int_equal(ok(b, "seek data 0 SEEK_CUR"), offsets[i][0]);
    }
    ok(b, "seek data 10");
    killed(a);
    assert_int_equal(ok(b, "rdchk data"), 1);
}

static void rdchk_refuses_what_cannot_be_read(void **state)
{
    (void)state;
    struct puppet *a = xenix();
    ok(a, "open writer data O_WRONLY");
    ok(a, "creatsem s semaphore");
    fails(a, EBADF, "rdchk 99");
    fails(a, EBADF, "rdchk -1");
    fails(a, EBADF, "rdchk writer");
    fails(a, EBADF, "rdchk s");
}

static void nap_lasts_at_least_its_period_and_says_how_long(void **state)
{
    (void)state;
    struct puppet *a = xenix();
    int64_t began = clock_ms();
    int64_t slept = ok(a, "nap 30");
    assert_in_range(slept, 30, clock_ms() - began + 1);
    ok(a, "nap 0");
    fails(a, EINVAL, "nap -1");
}

static void any_caught_signal_ends_a_nap(void **state)
{
    (void)state;
    struct puppet *a = xenix();
    ok(a, "catch SIGUSR1 SA_RESTART");
    sleeps(a, "nap 1000000");
    interrupt(a, SIGUSR1);
    resumes_failing(a, EINTR);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        SCENARIO(chsize_truncates_and_pads_with_zeros),
        SCENARIO(chsize_waits_for_the_bytes_that_it_removes_or_adds),
        SCENARIO(chsize_past_the_ulimit_fails_and_changes_nothing),
        SCENARIO(chsize_refuses_bad_arguments),
        SCENARIO(rdchk_sees_data_and_the_end_of_a_pipe),
        SCENARIO(rdchk_sees_a_line_on_a_terminal),
        SCENARIO(rdchk_of_a_file_is_0_only_at_a_lock_that_stops_reads),
        SCENARIO(rdchk_refuses_what_cannot_be_read),
        SCENARIO(nap_lasts_at_least_its_period_and_says_how_long),
        SCENARIO(any_caught_signal_ends_a_nap),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
