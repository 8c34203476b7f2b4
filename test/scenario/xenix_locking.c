/* locking(): its modes, its regions and its errors. */
#include "probe.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>

struct mode {
    const char *name;
    const char *picture; /* of a lock on bytes 2 and 3 */
    bool sleeps;
};

static const struct mode modes[] = {
    {"LK_LOCK", "..XX..", true},    {"LK_NBLCK", "..XX..", false}, {"LK_RLCK", "..rr..", true},
    {"LK_NBRLCK", "..rr..", false}, {"1", "..XX..", true},         {"2", "..XX..", false},
    {"3", "..rr..", true},          {"4", "..rr..", false},        {"20", "..XX..", false},
};

TEST(each_mode_stops_what_it_says_until_unlocked)
{
    struct puppet *a = puppet();
    for (size_t i = 0; i < COUNT(modes); i++) {
        assert_int_equal(ok(a, "locking data %s 2 2", modes[i].name), 0);
        assert_access(modes[i].picture);
        ok(a, "locking data 0 2 2");
        assert_access("......");
    }
}

TEST(a_request_that_meets_any_lock_sleeps_or_is_eacces)
{
    const char *held = *state;
    struct puppet *a = puppet(), *b = puppet();
    for (size_t i = 0; i < COUNT(modes); i++) {
        ok(a, "locking data %s 100 100", held);
        begin(b, "locking data %s 199 50", modes[i].name);
        if (modes[i].sleeps)
            still_waits(b);
        else
            resumes_failing(b, EACCES);
        ok(a, "locking data LK_UNLCK 100 100");
        if (modes[i].sleeps)
            resumes(b);
        ok(b, "locking data LK_UNLCK 0 0");
    }
}

TEST(a_request_sleeps_until_the_entire_region_is_free)
{
    struct puppet *a = puppet(), *b = puppet(), *c = puppet();
    ok(a, "locking data LK_LOCK 1 1");
    ok(c, "locking data LK_RLCK 4 1");
    waits(b, "locking data LK_LOCK 0 6");
    assert_access(".X..r..");
    ok(a, "locking data LK_UNLCK 1 1");
    still_waits(b);
    assert_access("....r..");
    ok(c, "locking data LK_UNLCK 4 1");
    resumes(b);
    assert_access("XXXXXX.");
}

TEST(neighbouring_regions_of_two_processes_do_not_conflict)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 2 2");
    ok(b, "locking data LK_NBRLCK 0 2");
    ok(b, "locking data LK_NBRLCK 4 2");
    assert_access("rrXXrr.");
}

TEST(a_refused_request_changes_nothing)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 5 1");
    ok(b, "locking data LK_RLCK 1 2");
    fails(b, EACCES, "locking data LK_NBLCK 0 8");
    assert_access(".rr..X..");
}

TEST(the_region_starts_at_the_offset_and_leaves_it_alone)
{
    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 200 200");
    assert_int_equal(ok(a, "seek data 0 SEEK_CUR"), 200);
    assert_one_region("200 200");
}

TEST(size_0_at_offset_0_is_the_entire_file)
{
    struct puppet *a = puppet(), *b = puppet_with("wait=0");
    ok(a, "locking data LK_LOCK 0 0");
    fails(b, EAGAIN, "pread data 0 1");
    fails(b, EAGAIN, "pread data %d 1", DATA_SIZE - 1);
    ok(a, "locking data LK_UNLCK 0 0");
    assert_int_equal(ok(b, "pread data 0 %d", DATA_SIZE), DATA_SIZE);
}

TEST(size_0_runs_through_any_future_end_of_file)
{
    struct puppet *a = puppet(), *b = puppet_with("wait=0");
    ok(a, "locking data LK_LOCK 3 0");
    assert_access("...XX");
    fails(b, EAGAIN, "pwrite data 5000000000 far");
    assert_int_equal(file_size("data"), DATA_SIZE);
}

TEST(a_size_that_passes_the_largest_offset_is_no_overflow)
{
    ok(puppet(), "locking data LK_LOCK 3 %ld", LONG_MAX);
    assert_access("...XX");
}

TEST(a_negative_size_covers_the_bytes_before_the_offset)
{
    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 5 -5");
    assert_access("XXXXX..");
    ok(a, "locking data LK_UNLCK 3 -2");
    assert_access("X..XX..");
}

TEST(only_the_holder_may_add_to_a_region_beyond_the_end)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 2000 100");
    waits(b, "pwrite data 2002 bb");
    ok(a, "pwrite data 2000 aaaaaa");
    gives(a, "aaaaaa", "pread data 2000 100");
    ok(a, "locking data LK_UNLCK 2000 100");
    resumes(b);
    gives(a, "aabbaa", "pread data 2000 100");
}

TEST(regions_past_4_gib_are_exact)
{
    struct puppet *a = puppet(), *b = puppet_with("wait=0");
    ok(a, "locking data LK_LOCK 0x100000002 2");
    assert_access("......");
    ok(b, "pread data 0x100000001 1");
    fails(b, EAGAIN, "pread data 0x100000002 1");
    ok(b, "pread data 0x100000004 1");
}

TEST(regions_of_one_mode_combine)
{
    const char *mode = *state;
    const struct {
        const char *request, *combined;
    } steps[] = {
        {"100 100", "100 100"}, {"120 10", "100 100"}, {"150 100", "100 150"},
        {"250 50", "100 200"},  {"90 10", "90 210"},   {"50 350", "50 350"},
    };
    struct puppet *a = puppet();
    for (size_t i = 0; i < COUNT(steps); i++) {
        ok(a, "locking data %s %s", mode, steps[i].request);
        assert_one_region(steps[i].combined);
    }
    ok(a, "locking data %s 500 100", mode);
    ok(a, "locking data %s 400 100", mode);
    assert_one_region("50 550");
}

TEST(the_most_recent_request_wins_where_modes_differ)
{
    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 1 6");
    ok(a, "locking data LK_RLCK 3 2");
    assert_access(".XXrrXX...");
    ok(a, "locking data LK_NBRLCK 6 3");
    assert_access(".XXrrXrrr.");
    ok(a, "locking data LK_NBLCK 4 3");
    assert_access(".XXrXXXrr.");
    ok(a, "locking data LK_RLCK 0 9");
    assert_access("rrrrrrrrr.");
}

TEST(weakening_a_lock_wakes_readers_and_not_writers)
{
    struct puppet *a = puppet(), *reader = puppet(), *writer = puppet();
    ok(a, "locking data LK_LOCK 0 10");
    waits(writer, "pwrite data 0 w");
    waits(reader, "pread data 0 1");
    ok(a, "locking data LK_RLCK 0 10");
    resumes_with(reader, ".");
    still_waits(writer);
}

TEST(there_is_no_arbitrary_limit_on_regions)
{
    const int regions = 3000;
    struct puppet *a = puppet_with("log="), *b = puppet_with("wait=0 log=");
    for (int i = 0; i < regions; i++)
        ok(a, "locking data LK_NBLCK %d 1", 2 * i);
    for (int i = 0; i < regions; i += 7) {
        fails(b, EAGAIN, "pread data %d 1", 2 * i);
        ok(b, "pread data %d 1", 2 * i + 1);
    }
    ok(a, "locking data LK_UNLCK 0 0");
    ok(b, "locking data LK_NBLCK 0 0");
}

TEST(an_unlock_leaves_the_rest_locked)
{
    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 0 10");
    ok(a, "locking data LK_UNLCK 0 1");
    ok(a, "locking data LK_UNLCK 9 5");
    assert_access(".XXXXXXXX.");
    ok(a, "locking data LK_UNLCK 4 2");
    assert_access(".XXX..XXX.");
}

TEST(one_unlock_releases_several_regions_in_whole_and_in_part)
{
    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 0 2");
    ok(a, "locking data LK_RLCK 3 1");
    ok(a, "locking data LK_LOCK 5 1");
    ok(a, "locking data LK_RLCK 7 2");
    ok(a, "locking data LK_UNLCK 1 7");
    assert_access("X.......r.");
}

TEST(only_the_holder_can_unlock)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 1 2");
    ok(b, "locking data LK_UNLCK 0 0");
    assert_access(".XX.");
}

TEST(unlocking_what_is_not_locked_has_no_effect)
{
    struct puppet *a = puppet();
    ok(a, "locking data LK_UNLCK 0 0");
    ok(a, "locking data LK_LOCK 0 3");
    ok(a, "locking data LK_UNLCK 2 2");
    ok(a, "locking data LK_UNLCK 2 2");
    assert_access("XX..");
}

TEST(locking_lockf_and_fcntl_are_one_set)
{
    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 0 3");
    ok(a, "lockf data F_LOCK 3 3");
    ok(a, "fcntl data F_SETLK F_WRLCK 6 3");
    assert_one_region("0 9");
    ok(a, "fcntl data F_SETLK F_RDLCK 0 1");
    ok(a, "lockf data F_ULOCK 2 1");
    ok(a, "locking data LK_UNLCK 5 2");
    assert_access("rX.XX..XX.");
}

TEST(a_read_permitted_lock_and_a_shared_one_exclude_each_other)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_RLCK 0 1");
    fails(b, EAGAIN, "fcntl data F_SETLK F_RDLCK 0 1");
    ok(b, "fcntl data F_SETLK F_RDLCK 1 1");
    fails(a, EACCES, "locking data LK_NBRLCK 1 1");
    ok(a, "fcntl data F_SETLK F_RDLCK 1 1");
}

TEST(any_descriptor_of_the_file_will_do)
{
    struct puppet *a = puppet();
    ok(a, "creat created data");
    ok(a, "open reading data O_RDONLY");
    ok(a, "open writing data O_WRONLY");
    ok(a, "dup copy reading");
    ok(a, "locking created LK_LOCK 0 1");
    ok(a, "locking reading LK_LOCK 1 1");
    ok(a, "locking writing LK_RLCK 2 1");
    ok(a, "locking copy LK_RLCK 3 1");
    assert_access("XXrr.");
    ok(a, "locking reading LK_UNLCK 0 0");
    assert_access(".....");
}

TEST(exclusive_locks_through_read_only_descriptors_exclude_each_other)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "open data data O_RDONLY");
    ok(b, "open data data O_RDONLY");
    ok(a, "locking data LK_LOCK 0 1");
    fails(b, EACCES, "locking data LK_NBLCK 0 1");
}

TEST(a_file_is_the_same_under_any_name)
{
    struct puppet *a = puppet();
    make_file("other", PLAIN);
    assert_int_equal(link("data", "hard"), 0);
    assert_int_equal(symlink("hard", "soft"), 0);
    ok(a, "locking data LK_LOCK 0 1");
    assert_access_to("hard", "X.");
    assert_access_to("soft", "X.");
    assert_int_equal(rename("other", "data"), 0);
    assert_access_to("hard", "X.");
    assert_access_to("data", "..");
}

TEST(io_ignores_a_lock_on_a_pipe)
{
    struct puppet *a = puppet();
    ok(a, "pipe out in");
    ok(a, "locking in LK_LOCK 0 0");
    ok(a, "locking out LK_NBLCK 0 10");
    struct puppet *child = forked(a);
    ok(child, "write in through");
    gives(child, "through", "read out 7");
    ok(a, "locking in LK_UNLCK 0 0");
}

TEST(io_ignores_a_lock_on_a_device)
{
    int master = make_terminal("terminal");
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking terminal LK_LOCK 0 0");
    assert_int_equal(write(master, "in\n", 3), 3);
    gives(b, "in\n", "read terminal 3");
    assert_int_equal(ok(b, "write terminal out"), 3);
    close(master);
}

TEST(bad_requests_get_their_errors_and_change_no_lock)
{
    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 1 2");
    ok(a, "open directory . O_RDONLY");
    ok(a, "open path data O_PATH");
    fails(a, EISDIR, "locking directory LK_LOCK 0 0");
    fails(a, EBADF, "locking -1 LK_LOCK 0 0");
    fails(a, EBADF, "locking 99 LK_UNLCK 0 0");
    fails(a, EBADF, "locking path LK_UNLCK 0 0");
    fails(a, EINVAL, "locking data -1 0 0");
    fails(a, EINVAL, "locking data 5 0 0");
    fails(a, EINVAL, "locking data 21 0 0");
    fails(a, EINVAL, "locking data LK_RLCK 3 -4");
    fails(a, EINVAL, "locking data LK_UNLCK 3 -4");
    assert_access(".XX.");
}

TEST(a_lock_that_cannot_be_recorded_is_enolck)
{
    struct puppet *a = puppet_with("registry=data/not-a-directory");
    fails(a, ENOLCK, "locking data LK_LOCK 0 1");
    fails(a, ENOLCK, "locking data LK_NBRLCK 0 1");
    assert_non_null(strstr(file_text("stderr"), "not-a-directory"));
    assert_locked(".");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        SCENARIO(each_mode_stops_what_it_says_until_unlocked),
        SCENARIO(a_request_sleeps_until_the_entire_region_is_free),
        SCENARIO(neighbouring_regions_of_two_processes_do_not_conflict),
        SCENARIO(a_refused_request_changes_nothing),
        SCENARIO(the_region_starts_at_the_offset_and_leaves_it_alone),
        SCENARIO(size_0_at_offset_0_is_the_entire_file),
        SCENARIO(size_0_runs_through_any_future_end_of_file),
        SCENARIO(a_size_that_passes_the_largest_offset_is_no_overflow),
        SCENARIO(a_negative_size_covers_the_bytes_before_the_offset),
        SCENARIO(only_the_holder_may_add_to_a_region_beyond_the_end),
        SCENARIO(regions_past_4_gib_are_exact),
        SCENARIO(the_most_recent_request_wins_where_modes_differ),
        SCENARIO(weakening_a_lock_wakes_readers_and_not_writers),
        SCENARIO(there_is_no_arbitrary_limit_on_regions),
        SCENARIO(an_unlock_leaves_the_rest_locked),
        SCENARIO(one_unlock_releases_several_regions_in_whole_and_in_part),
        SCENARIO(only_the_holder_can_unlock),
        SCENARIO(unlocking_what_is_not_locked_has_no_effect),
        SCENARIO(locking_lockf_and_fcntl_are_one_set),
        SCENARIO(a_read_permitted_lock_and_a_shared_one_exclude_each_other),
        SCENARIO(any_descriptor_of_the_file_will_do),
        SCENARIO(exclusive_locks_through_read_only_descriptors_exclude_each_other),
        SCENARIO(a_file_is_the_same_under_any_name),
        SCENARIO(io_ignores_a_lock_on_a_pipe),
        SCENARIO(io_ignores_a_lock_on_a_device),
        SCENARIO(bad_requests_get_their_errors_and_change_no_lock),
        SCENARIO(a_lock_that_cannot_be_recorded_is_enolck),
        WITH(a_request_that_meets_any_lock_sleeps_or_is_eacces, "LK_LOCK"),
        WITH(a_request_that_meets_any_lock_sleeps_or_is_eacces, "LK_RLCK"),
        WITH(regions_of_one_mode_combine, "LK_LOCK"),
        WITH(regions_of_one_mode_combine, "LK_RLCK"),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
