/* What a locked region does to other processes' reads, writes and truncations. */
#include "probe.h"

#include <stdlib.h>
#include <string.h>

/* Unless it names an offset, each call acts at the descriptor's, which the test sets to 150. */
#define EACH_READ(test)                                                                            \
    WITH(test, "read data 3"), WITH(test, "readv data 3"), WITH(test, "pread data 150 3"),         \
        WITH(test, "preadv data 150 3"), WITH(test, "preadv2 data 150 3"),                         \
        WITH(test, "preadv2 data -1 3")
#define EACH_WRITE(test)                                                                           \
    WITH(test, "write data new"), WITH(test, "writev data new"),                                   \
        WITH(test, "pwrite data 150 new"), WITH(test, "pwritev data 150 new"),                     \
        WITH(test, "pwritev2 data 150 new"), WITH(test, "pwritev2 data -1 new")

TEST(a_read_sleeps_and_then_returns_the_new_bytes)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 100 100");
    ok(b, "seek data 150");
    waits(b, "%s", (const char *)*state);
    ok(a, "pwrite data 150 new");
    ok(a, "locking data LK_UNLCK 100 100");
    resumes_with(b, "new");
}

TEST(a_write_sleeps_behind_either_kind_of_lock)
{
    const char *const modes[] = {"LK_LOCK", "LK_RLCK"};
    struct puppet *a = puppet(), *b = puppet();
    for (size_t i = 0; i < COUNT(modes); i++) {
        ok(a, "locking data %s 100 100", modes[i]);
        ok(a, "pwrite data 150 old");
        ok(b, "seek data 150");
        waits(b, "%s", (const char *)*state);
        gives(a, "old", "pread data 150 3");
        ok(a, "locking data LK_UNLCK 100 100");
        assert_int_equal(resumes(b), 3);
        gives(a, "new", "pread data 150 3");
    }
}

TEST(a_read_goes_through_a_read_permitted_lock)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_RLCK 100 100");
    ok(a, "pwrite data 150 new");
    ok(b, "seek data 150");
    gives(b, "new", "%s", (const char *)*state);
}

TEST(one_locked_byte_holds_back_the_whole_transfer)
{
    struct puppet *a = puppet(), *b = puppet_with("wait=0");
    ok(a, "locking data LK_LOCK 100 100");
    ok(b, "pread data 90 10");
    fails(b, EAGAIN, "pread data 90 11");
    fails(b, EAGAIN, "preadv data 90 11");
    fails(b, EAGAIN, "pread data 199 10");
    ok(b, "pread data 200 10");
    fails(b, EAGAIN, "pread data 0 300");
    fails(b, EAGAIN, "pwritev data 97 xxxx");
    assert_null(strchr(file_text("data"), 'x'));
}

TEST(reading_along_stops_at_the_region_and_keeps_its_place)
{
    struct puppet *a = puppet(), *b = puppet_with("wait=0");
    ok(a, "locking data LK_LOCK 100 100");
    ok(b, "read data 60");
    ok(b, "write data 0123456789");
    ok(b, "read data 30");
    fails(b, EAGAIN, "read data 1");
    assert_int_equal(ok(b, "seek data 0 SEEK_CUR"), 100);
    ok(b, "seek data 100 SEEK_CUR");
    ok(b, "read data 1");
}

TEST(an_offset_moved_through_a_shared_description_is_seen)
{
    struct puppet *a = puppet(), *b = puppet_with("wait=0");
    ok(a, "locking data LK_LOCK 100 100");
    ok(b, "read data 1");
    ok(b, "dup copy data");
    ok(b, "seek copy 150");
    fails(b, EAGAIN, "read data 1");
    struct puppet *child = forked(b);
    ok(child, "seek data 0");
    ok(b, "read data 1");
    ok(child, "read data 99");
    fails(b, EAGAIN, "read data 1");
}

TEST(the_bytes_requested_count_even_past_the_end_of_file)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 1005 10");
    waits(b, "pread data 998 10");
    ok(a, "pwrite data 1005 new");
    ok(a, "locking data LK_UNLCK 0 0");
    resumes_with(b, "..00000new");
}

TEST(the_holder_and_its_threads_are_not_stopped)
{
    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 0 0");
    ok(a, "open again data O_RDWR");
    ok(a, "write again mine");
    gives(thread_of(a), "mine", "pread data 0 4");
}

TEST(a_sleeper_waits_for_every_holder_in_its_way)
{
    struct puppet *a = puppet(), *b = puppet(), *c = puppet();
    ok(a, "locking data LK_LOCK 0 2");
    ok(c, "locking data LK_LOCK 2 2");
    waits(b, "read data 4");
    ok(a, "pwrite data 0 aa");
    ok(a, "locking data LK_UNLCK 0 2");
    ok(c, "locking data LK_UNLCK 2 1");
    still_waits(b);
    ok(c, "pwrite data 3 c");
    ok(c, "locking data LK_UNLCK 3 1");
    resumes_with(b, "aa.c");
}

TEST(one_unlock_wakes_every_sleeper)
{
    struct puppet *a = puppet(), *readers[8];
    ok(a, "locking data LK_LOCK 0 0");
    for (size_t i = 0; i < COUNT(readers); i++) {
        readers[i] = puppet();
        waits(readers[i], "read data 3");
    }
    ok(a, "write data new");
    ok(a, "locking data LK_UNLCK 0 0");
    for (size_t i = 0; i < COUNT(readers); i++)
        resumes_with(readers[i], "new");
}

TEST(a_descriptor_in_use_before_the_lock_is_stopped_too)
{
    struct puppet *b = puppet();
    ok(b, "pread data 0 1");
    ok(puppet(), "locking data LK_LOCK 0 1");
    waits(b, "pread data 0 1");
}

TEST(an_append_is_checked_at_the_true_end_of_file)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(b, "open data data O_WRONLY|O_APPEND");
    ok(a, "locking data LK_LOCK 0 %d", DATA_SIZE);
    ok(b, "write data one");
    ok(a, "locking data LK_LOCK %d 0", DATA_SIZE + 3);
    ok(b, "seek data %d", DATA_SIZE);
    waits(b, "%s", (const char *)*state);
    ok(a, "pwrite data %d two", DATA_SIZE + 3);
    ok(a, "locking data LK_UNLCK 0 0");
    resumes(b);
    assert_string_equal(file_text("data") + DATA_SIZE, "onetwoend");
}

TEST(append_mode_follows_f_setfl)
{
    struct puppet *a = puppet(), *b = puppet_with("wait=0");
    ok(a, "locking data LK_LOCK %d 0", DATA_SIZE);
    ok(b, "write data x");
    ok(b, "setfl data O_APPEND");
    fails(b, EAGAIN, "write data x");
    ok(b, "pread data 0 1");
    ok(b, "setfl data 0");
    ok(b, "write data x");
}

TEST(rwf_append_is_checked_at_the_end_of_file)
{
    if (getenv("TEST_EMULATOR"))
        skip(); /* qemu-user 7.2 has no pwritev2 */
    struct puppet *a = puppet(), *b = puppet_with("wait=0");
    ok(a, "locking data LK_LOCK 0 10");
    ok(b, "pwritev2 data 0 x RWF_APPEND");
    ok(a, "locking data LK_LOCK %d 0", DATA_SIZE + 1);
    fails(b, EAGAIN, "pwritev2 data 500 x RWF_APPEND");
}

TEST(o_nonblock_turns_a_sleep_into_eagain)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 0 10");
    ok(b, "open data data O_RDWR|O_NONBLOCK");
    fails(b, EAGAIN, "read data 1");
    fails(b, EAGAIN, "write data x");
    fails(b, EAGAIN, "ftruncate data 0");
    ok(b, "pread data 10 1");
    ok(b, "setfl data 0");
    waits(b, "read data 1");
}

TEST(o_nonblock_may_be_set_later)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(b, "read data 1");
    ok(a, "locking data LK_LOCK 0 10");
    ok(b, "setfl data O_NONBLOCK");
    fails(b, EAGAIN, "read data 1");
}

TEST(a_sleep_ends_in_eagain_when_the_wait_runs_out)
{
    struct puppet *a = puppet(), *b = puppet_with("wait=100ms");
    ok(a, "locking data LK_LOCK 0 10");
    int64_t began = clock_ms();
    fails(b, EAGAIN, "write data x");
    assert_true(clock_ms() - began >= 100);
    gives(a, ".", "pread data 0 1");
}

TEST(an_unlock_within_the_wait_lets_the_call_through)
{
    struct puppet *a = puppet(), *b = puppet_with("wait=5m");
    ok(a, "locking data LK_LOCK 0 10");
    waits(b, "read data 1");
    ok(a, "locking data LK_UNLCK 0 10");
    resumes_with(b, ".");
}

TEST(neither_wait_nor_o_nonblock_affects_a_lock_request)
{
    struct puppet *a = puppet(), *b = puppet_with("wait=0");
    ok(a, "locking data LK_LOCK 0 10");
    ok(b, "open data data O_RDWR|O_NONBLOCK");
    waits(b, "locking data LK_LOCK 0 10");
    ok(a, "locking data LK_UNLCK 0 10");
    resumes(b);
}

TEST(a_truncating_open_fails_and_leaves_the_file_whole)
{
    const char *call = *state;
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_RLCK 5000 1");
    fails(b, EAGAIN, "%s", call);
    assert_int_equal(file_size("data"), DATA_SIZE);
    ok(a, "locking data LK_UNLCK 0 0");
    ok(b, "%s", call);
    assert_int_equal(file_size("data"), 0);
}

TEST(an_open_that_does_not_truncate_is_not_stopped)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 0 0");
    ok(b, "open f data O_RDWR|O_CREAT");
    ok(b, "fopen f data a");
    fails(b, EEXIST, "open f data O_WRONLY|O_CREAT|O_EXCL|O_TRUNC");
}

TEST(the_holder_may_truncate_and_keeps_its_lock)
{
    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 0 2");
    ok(a, "open again data O_WRONLY|O_TRUNC");
    assert_int_equal(file_size("data"), 0);
    assert_access("XX.");
}

TEST(a_refused_truncation_keeps_the_callers_own_locks)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 0 1");
    ok(b, "locking data LK_LOCK 2 1");
    fails(b, EAGAIN, "open again data O_WRONLY|O_TRUNC");
    assert_access("X.X.");
}

TEST(a_change_of_size_meets_locks_on_the_bytes_removed_or_added)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_RLCK 100 100");
    ok(a, "locking data LK_RLCK 2000 1");
    ok(b, "ftruncate data 200");
    ok(b, "truncate data 2000");
    fails(b, EAGAIN, "truncate data 2001");
    fails(b, EAGAIN, "truncate data 199");
    waits(b, "ftruncate data 199");
    assert_int_equal(file_size("data"), 2000);
    ok(a, "locking data LK_UNLCK 100 100");
    resumes(b);
    assert_int_equal(file_size("data"), 199);
}

TEST(a_call_for_zero_bytes_never_waits)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 0 0");
    assert_int_equal(ok(b, "read data 0"), 0);
    assert_int_equal(ok(b, "preadv data 5 0"), 0);
    assert_int_equal(ok(b, "write data "), 0);
    assert_int_equal(ok(b, "pwritev data 5 "), 0);
}

TEST(a_call_that_is_wrong_in_itself_fails_at_once)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 0 0");
    ok(b, "open reading data O_RDONLY");
    ok(b, "open writing data O_WRONLY");
    ok(b, "open path data O_PATH");
    fails(b, EBADF, "write reading x");
    fails(b, EBADF, "read writing 1");
    fails(b, EBADF, "read path 1");
    fails(b, EBADF, "read 99 1");
    fails(b, EINVAL, "pread reading -1 5");
    fails(b, EINVAL, "ftruncate writing -1");
    fails(b, EINVAL, "ftruncate reading 0");
}

TEST(an_unmodified_program_waits_for_the_record)
{
    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 0 3");
    struct program *head = shell("head -c 3 data");
    program_waits(head);
    ok(a, "write data new");
    ok(a, "close data");
    program_ends(head, 0, "new");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        EACH_READ(a_read_sleeps_and_then_returns_the_new_bytes),
        EACH_READ(a_read_goes_through_a_read_permitted_lock),
        EACH_WRITE(a_write_sleeps_behind_either_kind_of_lock),
        WITH(an_append_is_checked_at_the_true_end_of_file, "write data end"),
        WITH(an_append_is_checked_at_the_true_end_of_file, "writev data end"),
        WITH(an_append_is_checked_at_the_true_end_of_file, "pwrite data 1000 end"),
        WITH(a_truncating_open_fails_and_leaves_the_file_whole, "open f data O_WRONLY|O_TRUNC"),
        WITH(a_truncating_open_fails_and_leaves_the_file_whole, "open f data O_RDONLY|O_TRUNC"),
        WITH(a_truncating_open_fails_and_leaves_the_file_whole, "openat f data O_RDWR|O_TRUNC"),
        WITH(a_truncating_open_fails_and_leaves_the_file_whole, "creat f data"),
        WITH(a_truncating_open_fails_and_leaves_the_file_whole, "fopen f data w"),
        SCENARIO(one_locked_byte_holds_back_the_whole_transfer),
        SCENARIO(reading_along_stops_at_the_region_and_keeps_its_place),
        SCENARIO(an_offset_moved_through_a_shared_description_is_seen),
        SCENARIO(the_bytes_requested_count_even_past_the_end_of_file),
        SCENARIO(the_holder_and_its_threads_are_not_stopped),
        SCENARIO(a_sleeper_waits_for_every_holder_in_its_way),
        SCENARIO(one_unlock_wakes_every_sleeper),
        SCENARIO(a_descriptor_in_use_before_the_lock_is_stopped_too),
        SCENARIO(append_mode_follows_f_setfl),
        SCENARIO(rwf_append_is_checked_at_the_end_of_file),
        SCENARIO(o_nonblock_turns_a_sleep_into_eagain),
        SCENARIO(o_nonblock_may_be_set_later),
        SCENARIO(a_sleep_ends_in_eagain_when_the_wait_runs_out),
        SCENARIO(an_unlock_within_the_wait_lets_the_call_through),
        SCENARIO(neither_wait_nor_o_nonblock_affects_a_lock_request),
        SCENARIO(an_open_that_does_not_truncate_is_not_stopped),
        SCENARIO(the_holder_may_truncate_and_keeps_its_lock),
        SCENARIO(a_refused_truncation_keeps_the_callers_own_locks),
        SCENARIO(a_change_of_size_meets_locks_on_the_bytes_removed_or_added),
        SCENARIO(a_call_for_zero_bytes_never_waits),
        SCENARIO(a_call_that_is_wrong_in_itself_fails_at_once),
        SCENARIO(an_unmodified_program_waits_for_the_record),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
