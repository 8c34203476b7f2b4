/* AUSAM's automatic locks, on files of mode 02010. */
#include "probe.h"

#define AUTOMATIC (MARKED | S_IXGRP)
#define AUSAM "dialect=ausam"

static struct puppet *ausam(void)
{
    set_mode("data", AUTOMATIC);
    return puppet_with(AUSAM);
}

TEST(opening_takes_a_readlock_if_only_for_reading_and_else_a_writelock)
{
    const char *const opens[][2] = {
        {"open f data O_RDONLY", "r"}, {"open f data O_WRONLY", "X"}, {"openat f data O_RDWR", "X"},
        {"fopen f data r", "r"},       {"fopen f data a", "X"},       {"creat f data", "X"},
        {"open f data O_PATH", "."},
    };
    struct puppet *a = ausam();
    for (size_t i = 0; i < COUNT(opens); i++) {
        ok(a, "%s", opens[i][0]);
        assert_access(opens[i][1]);
        ok(a, "close f");
        assert_access(".");
    }
}

TEST(creating_such_a_file_locks_it)
{
    mode_t mask = umask(0);
    struct puppet *a = ausam();
    umask(mask);
    ok(a, "creat f new 0%o", AUTOMATIC);
    assert_access_to("new", "X");
}

TEST(an_open_waits_its_turn)
{
    struct puppet *writer = ausam(), *reader = ausam();
    ok(writer, "open f data O_WRONLY");
    waits(reader, "open f data O_RDONLY");
    ok(writer, "write f new");
    ok(writer, "close f");
    resumes(reader);
    waits(writer, "open f data O_WRONLY");
    gives(reader, "new", "read f 3");
    ok(reader, "unlock");
    resumes(writer);
}

TEST(an_access_takes_the_lock_again_after_a_second_file)
{
    struct puppet *a = ausam();
    make_file("other", AUTOMATIC);
    ok(a, "open from data O_RDONLY");
    ok(a, "open to other O_WRONLY");
    assert_access(".");
    ok(a, "read from 1");
    assert_access("r");
    assert_access_to("other", ".");
    ok(a, "write to x");
    assert_access(".");
    assert_access_to("other", "X");
}

TEST(an_access_takes_the_lock_again_after_a_close)
{
    struct puppet *a = ausam();
    ok(a, "open f data O_RDWR");
    ok(a, "dup copy f");
    ok(a, "close f");
    assert_access(".");
    ok(a, "write copy x");
    assert_access("X");
}

TEST(an_access_takes_the_lock_again_after_fork)
{
    struct puppet *parent = ausam();
    ok(parent, "open f data O_RDWR");
    struct puppet *child = forked(parent);
    waits(child, "write f x");
    ok(parent, "close f");
    resumes(child);
    assert_access("X");
}

TEST(bit_010_alone_means_nothing)
{
    struct puppet *a = ausam();
    set_mode("data", PLAIN | S_IXGRP);
    ok(a, "write data x");
    assert_access(".");
    fails(a, EINVAL, "readlock data");
}

TEST(other_dialects_take_no_automatic_lock)
{
    struct puppet *a = puppet();
    set_mode("data", AUTOMATIC);
    ok(a, "write data x");
    assert_access(".");
    ok(a, "writelock data");
    assert_access("X");
}

/* The kernel clears set-group-ID when an unprivileged user writes to such a file. */
static void use_unmodified_programs(bool unprivileged)
{
    const char *const steps[][2] = {
        {"echo one >data", ""},
        {"echo x >>data", ""},
        {"cat data", "one\nx\n"},
        {"wc -l <data", "2\n"},
        {"cat data >>other", ""},
        {"tail -n 1 other", "x\n"},
        {"stat -c %a data other", "2676\n2676\n"},
    };
    set_mode("data", AUTOMATIC);
    make_file("other", AUTOMATIC);
    if (unprivileged)
        scene_give_away();
    for (size_t i = 0; i < COUNT(steps); i++)
        program_ends(shell_as(steps[i][0], .settings = AUSAM, .unprivileged = unprivileged), 0,
                     steps[i][1]);
    assert_true(log_has(0, "lock", 0));
    assert_string_equal(file_text("stderr"), "");
}

TEST(unmodified_programs_work)
{
    use_unmodified_programs(false);
}

TEST(unmodified_programs_work_for_a_plain_owner_and_the_mode_stays)
{
    use_unmodified_programs(true);
}

TEST(an_unmodified_program_waits_for_a_writer)
{
    struct puppet *writer = ausam();
    ok(writer, "creat f data");
    struct program *cat = shell_as("cat data", .settings = AUSAM);
    program_waits(cat);
    ok(writer, "write f whole");
    exits(writer);
    program_ends(cat, 0, "whole");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        SCENARIO(opening_takes_a_readlock_if_only_for_reading_and_else_a_writelock),
        SCENARIO(creating_such_a_file_locks_it),
        SCENARIO(an_open_waits_its_turn),
        SCENARIO(an_access_takes_the_lock_again_after_a_second_file),
        SCENARIO(an_access_takes_the_lock_again_after_a_close),
        SCENARIO(an_access_takes_the_lock_again_after_fork),
        SCENARIO(bit_010_alone_means_nothing),
        SCENARIO(other_dialects_take_no_automatic_lock),
        SCENARIO(unmodified_programs_work),
        SCENARIO(unmodified_programs_work_for_a_plain_owner_and_the_mode_stays),
        SCENARIO(an_unmodified_program_waits_for_a_writer),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
