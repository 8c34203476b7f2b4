/* The calls of <sys/sd.h>. */
#include "support/trial.h"
#include "xenix/xenix.h"

#include <sys/sd.h>

#define CREATE (SD_CREAT | SD_WRITE)

static struct puppet *maker(int more_flags)
{
    struct puppet *who = xenix();
    ok(who, "sdget segment %d 100000", CREATE | more_flags);
    return who;
}

static struct puppet *attached(int flags)
{
    struct puppet *who = xenix();
    ok(who, "sdget segment %d", flags);
    return who;
}

static void a_new_segment_is_zeros_and_changes_are_shared(void **state)
{
    (void)state;
    struct puppet *a = maker(0), *b = attached(SD_RDONLY);
    gives(b, "0000", "load 0 4");
    assert_int_equal(ok(a, "sdenter %d", SD_WRITE), 0);
    ok(a, "store 0 first");
    ok(a, "store 99996 last");
    assert_int_equal(ok(a, "sdleave"), 0);
    ok(b, "sdenter");
    gives(b, "first0", "load 0 6");
    gives(b, "0last", "load 99995 5");
}

static void a_segment_attached_for_reading_cannot_be_written(void **state)
{
    (void)state;
    struct puppet *a = maker(0), *b = attached(SD_RDONLY);
    fails(b, EINVAL, "sdenter %d", SD_WRITE);
    ok(a, "sdenter %d", SD_NOWAIT);
    await_death(HERE, begin(b, "store 0 x")->pid);
    gives(a, "0", "load 0 1");
}

static void one_process_enters_at_a_time_in_order(void **state)
{
    (void)state;
    struct puppet *a = maker(0), *b = attached(SD_RDONLY), *c = attached(SD_WRITE);
    ok(a, "sdenter");
    fails(b, ENAVAIL, "sdenter %d", SD_NOWAIT);
    waits(b, "sdenter");
    waits(c, "sdenter %d", SD_WRITE);
    ok(a, "sdenter");
    ok(a, "sdleave");
    resumes(b);
    fails(a, ENAVAIL, "sdenter %d", SD_NOWAIT);
    ok(b, "sdleave");
    resumes(c);
}

static void sd_unlock_lets_many_enter_but_only_the_maker_chooses(void **state)
{
    (void)state;
    struct puppet *a = maker(SD_UNLOCK), *b = attached(SD_WRITE);
    ok(a, "sdenter %d", SD_WRITE);
    ok(b, "sdenter %d", SD_WRITE | SD_NOWAIT);
    int64_t version = ok(a, "sdgetv");
    ok(b, "sdleave");
    assert_int_not_equal(ok(a, "sdgetv"), version);

    ok(a, "sdget exclusive %d 1", CREATE);
    ok(b, "sdget exclusive %d", SD_UNLOCK);
    ok(a, "sdenter");
    fails(b, ENAVAIL, "sdenter %d", SD_NOWAIT);
}

static void every_sdleave_changes_the_version_and_wakes_all(void **state)
{
    (void)state;
    struct puppet *a = maker(0), *b = attached(SD_RDONLY), *c = attached(SD_WRITE);
    int first = (int)ok(a, "sdgetv");
    assert_true(first > 0);
    sleeps(b, "sdwaitv %d", first);
    sleeps(c, "sdwaitv %d", first);
    ok(a, "sdenter");
    assert_int_equal(ok(a, "sdgetv"), first);
    ok(a, "sdleave");
    int64_t second = resumes(b);
    assert_true(second > 0 && second != first);
    assert_int_equal(resumes(c), second);
    assert_int_equal(ok(a, "sdwaitv %d", first), second);

    ok(b, "sdenter");
    ok(b, "sdleave");
    assert_int_not_equal(ok(a, "sdgetv"), second);
}

static void the_version_stays_positive_when_it_wraps(void **state)
{
    (void)state;
    struct puppet *a = maker(0);
    const int32_t last = INT32_MAX;
    int fd = open("segment", O_WRONLY);
    assert_int_equal(pwrite(fd, &last, sizeof last, 20), sizeof last);
    close(fd);
    assert_int_equal(ok(a, "sdgetv"), last);
    ok(a, "sdenter");
    ok(a, "sdleave");
    assert_int_equal(ok(a, "sdgetv"), 1);
}

static void a_signal_ends_either_wait(void **state)
{
    (void)state;
    struct puppet *a = maker(0), *b = attached(SD_WRITE);
    ok(a, "sdenter");
    ok(b, "catch SIGUSR1");
    waits(b, "sdenter");
    interrupt(b, SIGUSR1);
    resumes_failing(b, EINTR);
    int version = (int)ok(b, "sdgetv");
    sleeps(b, "sdwaitv %d", version);
    interrupt(b, SIGUSR1);
    resumes_failing(b, EINTR);
}

static void the_call_leaves_first(void **state)
{
    struct puppet *a = maker(0), *b = attached(SD_WRITE), *watcher = attached(SD_RDONLY);
    int version = (int)ok(a, "sdgetv");
    ok(a, "sdenter");
    waits(b, "sdenter");
    sleeps(watcher, "sdwaitv %d", version);
    begin(a, "%s", (const char *)*state);
    resumes(b);
    resumes(watcher);
}

static void a_process_killed_inside_lets_the_next_in(void **state)
{
    (void)state;
    struct puppet *a = maker(0), *b = attached(SD_WRITE);
    ok(a, "sdenter %d", SD_WRITE);
    ok(a, "store 0 half");
    waits(b, "sdenter");
    killed(a);
    resumes(b);
    gives(b, "half", "load 0 4");
}

static void the_contents_go_with_the_last_process(void **state)
{
    const char *how = *state;
    struct puppet *a = maker(SD_UNLOCK), *b = attached(SD_WRITE), *c = xenix();
    ok(a, "store 0 old");
    assert_int_equal(ok(a, "sdfree"), 0);
    fails(c, EEXIST, "sdget segment %d 10", CREATE);
    gives(b, "old", "load 0 3");
    if (how[0] == 'k')
        killed(b);
    else if (how[0] == 'e')
        execs(b);
    else
        ok(b, "sdfree");

    fails(c, ENAVAIL, "sdget segment %d", SD_WRITE);
    ok(c, "sdget segment %d 300000 0600", CREATE);
    gives(c, "000", "load 0 3");
    gives(c, "0", "load 299999 1");
    assert_int_equal(mode_of("segment"), 0600);
    ok(a, "sdget segment %d", SD_WRITE);
    ok(c, "sdenter");
    fails(a, ENAVAIL, "sdenter %d", SD_NOWAIT);
}

static void a_child_inherits_the_segment_but_has_not_entered_it(void **state)
{
    (void)state;
    struct puppet *a = maker(0);
    ok(a, "sdenter %d", SD_WRITE);
    struct puppet *child = forked(a);
    exits(forked(a));
    assert_int_equal(ok(a, "sdgetv"), 1);
    waits(child, "sdenter");
    ok(a, "store 0 kept");
    ok(a, "sdfree");
    resumes(child);
    gives(attached(SD_RDONLY), "kept", "load 0 4");
    ok(child, "sdget segment %d", SD_WRITE);
    fails(child, EINVAL, "sdget segment %d", SD_WRITE);
}

static void a_segment_outlives_the_closing_of_every_descriptor(void **state)
{
    (void)state;
    struct puppet *a = xenix();
    int next = (int)ok(a, "dup lowest 0") + 1;
    ok(a, "sdget segment %d 10", CREATE);
    ok(a, "closefrom %d", next);
    ok(a, "open reuser data O_RDWR");
    struct puppet *b = attached(SD_WRITE);
    ok(a, "sdenter");
    waits(b, "sdenter");
    ok(a, "sdfree");
    resumes(b);
    gives(a, ".", "read reuser 1");
}

static void the_mode_works_as_a_files_does(void **state)
{
    (void)state;
    struct puppet *a = xenix(), *b = stranger(), *c = stranger();
    ok(a, "umask 022");
    ok(a, "sdget private %d 10 0600", CREATE);
    ok(a, "sdget segment %d 10 0777", CREATE);
    assert_int_equal(mode_of("segment"), 0644);
    fails(b, EACCES, "sdget private %d", SD_RDONLY);
    fails(b, EACCES, "sdget segment %d", SD_WRITE);
    ok(b, "sdget segment %d", SD_RDONLY);
    ok(c, "sdget segment %d", SD_RDONLY);
    ok(b, "sdenter");
    fails(c, ENAVAIL, "sdenter %d", SD_NOWAIT);
    waits(a, "sdenter %d", SD_WRITE);
    ok(b, "sdleave");
    resumes(a);
    sleeps(b, "sdwaitv 1");
    ok(a, "sdleave");
    resumes(b);
}

static void sdget_refuses_bad_arguments(void **state)
{
    (void)state;
    struct puppet *a = maker(0);
    ok(a, "sdenter");
    fails(a, EINVAL, "sdget ./segment %d", SD_WRITE);
    fails(a, EEXIST, "sdget segment %d 10", CREATE);
    fails(attached(SD_WRITE), ENAVAIL, "sdenter %d", SD_NOWAIT);

    ok(a, "creatsem s semaphore");
    const char *const others[] = {"data", "semaphore", "."};
    for (size_t i = 0; i < COUNT(others); i++) {
        fails(a, ENOTNAM, "sdget %s %d", others[i], SD_WRITE);
        fails(a, ENOTNAM, "sdget %s %d 10", others[i], CREATE);
    }
    assert_int_equal(file_size("data"), DATA_SIZE);
    assert_int_equal(symlink("loop", "loop"), 0);
    fails(a, ENOENT, "sdget missing 0");
    fails(a, ENOTDIR, "sdget data/segment 0");
    fails(a, ELOOP, "sdget loop 0");
    fails(a, ENAMETOOLONG, "sdget %0300d %d 10", 0, CREATE);
    fails(a, EINVAL, "sdget new %d 0", CREATE);
    fails(a, EINVAL, "sdget new %d -1", CREATE);
    fails(a, EINVAL, "sdget new %d 2000000001", CREATE);
    fails(a, EINVAL, "sdget new %d 10", CREATE | 0x100);
    assert_int_equal(access("new", F_OK), -1);
}

static void an_address_that_is_not_attached_is_einval(void **state)
{
    (void)state;
    struct puppet *never = xenix(), *freed = maker(0);
    ok(freed, "sdfree");
    const char *const calls[] = {"sdenter", "sdleave", "sdgetv", "sdwaitv 1", "sdfree"};
    for (size_t i = 0; i < COUNT(calls); i++) {
        fails(never, EINVAL, "%s", calls[i]);
        fails(freed, EINVAL, "%s", calls[i]);
    }
}

static void the_file_has_a_magic_number_and_a_version(void **state)
{
    (void)state;
    struct puppet *a = maker(SD_UNLOCK), *b = xenix();
    ok(a, "store 0 bytes");
    program_ends(shell("head -c8 segment; od -An -j8 -N16 -td4 segment | xargs;"
                       "tail -c+65537 segment | head -c5"),
                 0, "XENIXSHD1 100000 1 1\nbytes");
    ok(a, "pwrite segment 12 huge");
    fails(b, ENAVAIL, "sdget segment 0");
    ok(a, "pwrite segment 8 2");
    fails(b, ENOTSUP, "sdget segment 0");
}

static void no_update_is_lost(void **state)
{
    (void)state;
    struct puppet *a = maker(0), *child = forked(a), *c = attached(SD_WRITE);
    int each = (int)trial_rounds(100);
    begin(a, "count %d", each);
    begin(child, "count %d", each);
    ok(c, "count %d", each);
    resumes(a);
    resumes(child);
    assert_int_equal(ok(a, "count 0"), 3 * each);
    assert_int_equal(ok(a, "sdgetv"), 1 + 3 * each);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        SCENARIO(a_new_segment_is_zeros_and_changes_are_shared),
        SCENARIO(a_segment_attached_for_reading_cannot_be_written),
        SCENARIO(one_process_enters_at_a_time_in_order),
        SCENARIO(sd_unlock_lets_many_enter_but_only_the_maker_chooses),
        SCENARIO(every_sdleave_changes_the_version_and_wakes_all),
        SCENARIO(the_version_stays_positive_when_it_wraps),
        SCENARIO(a_signal_ends_either_wait),
        SCENARIO_WITH(the_call_leaves_first, "sdfree", "sdfree"),
        SCENARIO_WITH(the_call_leaves_first, "exit", "exit"),
        SCENARIO(a_process_killed_inside_lets_the_next_in),
        SCENARIO_WITH(the_contents_go_with_the_last_process, "sdfree", "sdfree"),
        SCENARIO_WITH(the_contents_go_with_the_last_process, "killed", "killed"),
        SCENARIO_WITH(the_contents_go_with_the_last_process, "exec", "exec"),
        SCENARIO(a_child_inherits_the_segment_but_has_not_entered_it),
        SCENARIO(a_segment_outlives_the_closing_of_every_descriptor),
        SCENARIO(the_mode_works_as_a_files_does),
        SCENARIO(sdget_refuses_bad_arguments),
        SCENARIO(an_address_that_is_not_attached_is_einval),
        SCENARIO(the_file_has_a_magic_number_and_a_version),
        SCENARIO(no_update_is_lost),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
