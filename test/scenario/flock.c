/* flock: a lock on the whole file that belongs to the open file description. */
#include "probe.h"

#define EACH_DIALECT(test)                                                                         \
    WHERE_ENFORCED(test), WITH(test, "dialect=linux"), WITH(test, "dialect=freebsd"),              \
        WITH(test, "dialect=ausam")
#define WHERE_ENFORCED(test) WITH(test, "dialect=xenix"), WITH(test, "dialect=dgux")

static struct puppet *holder_with(const char *settings, const char *operation)
{
    struct puppet *holder = puppet_with(settings);
    ok(holder, "flock data %s", operation);
    return holder;
}

TEST(shared_locks_coexist_and_an_exclusive_one_stands_alone)
{
    struct puppet *a = holder_with(*state, "LOCK_SH"), *b = holder_with(*state, "LOCK_SH|LOCK_NB");
    struct puppet *c = puppet_with(*state);
    fails(c, EWOULDBLOCK, "flock data LOCK_EX|LOCK_NB");
    waits(c, "flock data LOCK_EX");
    ok(a, "flock data LOCK_UN");
    still_waits(c);
    ok(b, "flock data LOCK_UN");
    resumes(c);
    fails(a, EWOULDBLOCK, "flock data LOCK_EX|LOCK_NB");
    fails(a, EWOULDBLOCK, "flock data LOCK_SH|LOCK_NB");
    waits(a, "flock data LOCK_SH");
    ok(c, "flock data LOCK_SH");
    resumes(a);
}

TEST(a_conversion_releases_the_old_lock_first)
{
    struct puppet *a = holder_with(*state, "LOCK_SH"), *b = holder_with(*state, "LOCK_SH");
    fails(a, EWOULDBLOCK, "flock data LOCK_EX|LOCK_NB");
    ok(b, "flock data LOCK_EX|LOCK_NB");
    fails(a, EWOULDBLOCK, "flock data LOCK_SH|LOCK_NB");
}

TEST(repeating_a_lock_or_an_unlock_has_no_effect)
{
    struct puppet *a = holder_with(*state, "LOCK_EX"), *b = puppet_with(*state);
    ok(b, "flock data LOCK_UN");
    waits(b, "flock data LOCK_EX");
    ok(a, "flock data LOCK_EX|LOCK_NB");
    still_waits(b);
    ok(a, "flock data LOCK_UN");
    resumes(b);
}

TEST(a_dup_shares_the_lock_and_a_second_open_does_not)
{
    struct puppet *a = holder_with(*state, "LOCK_EX");
    ok(a, "dup copy data");
    ok(a, "flock copy LOCK_EX|LOCK_NB");
    ok(a, "open second data O_RDONLY");
    fails(a, EWOULDBLOCK, "flock second LOCK_SH|LOCK_NB");
    ok(a, "flock copy LOCK_UN");
    ok(a, "flock second LOCK_EX|LOCK_NB");
}

TEST(a_child_that_unlocks_does_so_for_its_parent)
{
    struct puppet *parent = holder_with(*state, "LOCK_EX"), *b = puppet_with(*state);
    waits(b, "flock data LOCK_EX");
    ok(forked(parent), "flock data LOCK_UN");
    resumes(b);
}

TEST(only_the_last_close_releases_the_lock)
{
    struct puppet *a = holder_with(*state, "LOCK_EX"), *b = puppet_with(*state);
    ok(a, "dup copy data");
    struct puppet *child = forked(a);
    ok(a, "close data");
    ok(a, "close copy");
    ok(child, "close data");
    execs(child);
    waits(b, "flock data LOCK_EX");
    ok(child, "close copy");
    resumes(b);
}

TEST(exec_exit_and_sigkill_can_be_the_last_close)
{
    struct puppet *a = puppet_with(*state), *b = puppet_with(*state), *c = puppet_with(*state);
    ok(a, "open data data O_RDONLY|O_CLOEXEC");
    ok(a, "flock data LOCK_EX");
    waits(b, "flock data LOCK_EX");
    execs(a);
    resumes(b);
    waits(c, "flock data LOCK_EX");
    exits(b);
    resumes(c);
    ok(a, "open data data O_RDONLY");
    waits(a, "flock data LOCK_EX");
    killed(c);
    resumes(a);
}

TEST(a_signal_ends_the_wait_without_the_lock)
{
    struct puppet *a = holder_with(*state, "LOCK_EX"), *b = puppet_with(*state);
    ok(b, "catch SIGUSR1");
    waits(b, "flock data LOCK_EX");
    interrupt(b, SIGUSR1);
    resumes_failing(b, EINTR);
    ok(a, "flock data LOCK_UN");
    ok(a, "flock data LOCK_EX|LOCK_NB");
}

TEST(bad_requests_change_no_lock)
{
    struct puppet *a = holder_with(*state, "LOCK_EX");
    fails(a, EBADF, "flock 99 LOCK_UN");
    fails(a, EBADF, "flock -1 LOCK_EX");
    fails(a, EINVAL, "flock data 0");
    fails(puppet_with(*state), EWOULDBLOCK, "flock data LOCK_SH|LOCK_NB");
}

TEST(whoever_has_the_description_open_is_not_stopped)
{
    set_mode("data", MARKED);
    struct puppet *parent = holder_with(*state, "LOCK_EX"), *child = forked(parent);
    execs(child);
    ok(child, "pwrite data 0 new");
    ok(child, "open second data O_RDONLY");
    gives(child, "new", "pread second 0 3");
    ok(child, "close data");
    waits(child, "pread second 0 3");
    ok(parent, "flock data LOCK_UN");
    resumes_with(child, "new");
}

TEST(a_lock_is_enforced_after_its_taker_has_gone)
{
    set_mode("data", MARKED);
    struct puppet *b = puppet_with(*state);
    for (int by_death = 0; by_death <= 1; by_death++) {
        struct puppet *taker = holder_with(*state, "LOCK_EX"), *heir = forked(taker);
        if (by_death)
            killed(taker);
        else
            ok(taker, "close data");
        waits(b, "pread data 0 1");
        ok(heir, "pwrite data 0 %d", by_death);
        killed(heir);
        resumes_with(b, text_of("%d", by_death));
    }
}

TEST(enforcement_follows_what_a_child_does_with_the_lock)
{
    set_mode("data", MARKED);
    struct puppet *parent = holder_with(*state, "LOCK_EX"), *child = forked(parent);
    ok(child, "flock data LOCK_SH");
    assert_access("r");
    ok(child, "flock data LOCK_UN");
    assert_access(".");
    ok(child, "flock data LOCK_EX");
    exits(child);
    assert_access("X");
    ok(parent, "pwrite data 0 x");
    ok(parent, "close data");
    assert_access(".");
}

TEST(closing_another_description_leaves_the_lock_enforced)
{
    set_mode("data", MARKED);
    struct puppet *a = holder_with(*state, "LOCK_EX");
    ok(a, "open second data O_RDWR");
    ok(a, "close second");
    assert_access("X");
}

TEST(a_command_under_flock_reads_the_marked_file)
{
    set_mode("data", MARKED);
    program_ends(shell_as("flock data cat data", .settings = *state), 0, file_text("data"));
    program_ends(shell_as("flock data sh -c 'echo new >data; cat data'", .settings = *state), 0,
                 "new\n");
}

/* The flock program is gone before the subshell uses the lock that it took. */
TEST(a_subshells_lock_on_a_marked_file_holds_others_off)
{
    set_mode("data", MARKED);
    assert_int_equal(mkfifo("locked", 0600), 0);
    struct puppet *b = puppet_with(*state), *cue = puppet_as(.outside = true);
    assert_int_equal(mkfifo("go", 0600), 0);
    struct program *script = shell_as(
        "(flock 9; echo >locked; read -r _ <go; printf new >&9) 9<>data", .settings = *state);
    ok(cue, "read locked 1");
    waits(b, "pread data 0 3");
    ok(cue, "write go \n");
    resumes_with(b, "new");
    program_ends(script, 0, "");
}

TEST(shell_idioms_exclude_each_other_on_an_unmarked_file)
{
    struct puppet *a = holder_with("", "LOCK_EX");
    program_ends(shell("flock -n data echo got"), 1, "");
    program_ends(shell("flock -w 0.05 data echo got"), 1, "");
    program_ends(shell("(flock -n 9 || exit 7) 9>data"), 7, "");
    struct program *command = shell("flock data echo command");
    program_waits(command);
    struct program *subshell = shell("(flock 9; echo subshell) 9>data");
    program_waits(subshell);
    ok(a, "close data");
    program_ends(command, 0, "command\n");
    program_ends(subshell, 0, "subshell\n");
}

TEST(shell_idioms_lose_no_update)
{
    program_ends(shell("echo 0 >count\n"
                       "add='read -r n <count; echo $((n + 1)) >count'\n"
                       "for i in 1 2 3 4 5 6 7 8 9 10; do\n"
                       "    flock lockfile sh -c \"$add\" &\n"
                       "    (flock 9; eval \"$add\") 9>lockfile &\n"
                       "done\n"
                       "wait; cat count"),
                 0, "20\n");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        EACH_DIALECT(shared_locks_coexist_and_an_exclusive_one_stands_alone),
        EACH_DIALECT(a_conversion_releases_the_old_lock_first),
        EACH_DIALECT(repeating_a_lock_or_an_unlock_has_no_effect),
        EACH_DIALECT(a_dup_shares_the_lock_and_a_second_open_does_not),
        EACH_DIALECT(a_child_that_unlocks_does_so_for_its_parent),
        EACH_DIALECT(only_the_last_close_releases_the_lock),
        EACH_DIALECT(exec_exit_and_sigkill_can_be_the_last_close),
        EACH_DIALECT(a_signal_ends_the_wait_without_the_lock),
        EACH_DIALECT(bad_requests_change_no_lock),
        WHERE_ENFORCED(whoever_has_the_description_open_is_not_stopped),
        WHERE_ENFORCED(a_lock_is_enforced_after_its_taker_has_gone),
        WHERE_ENFORCED(enforcement_follows_what_a_child_does_with_the_lock),
        WHERE_ENFORCED(closing_another_description_leaves_the_lock_enforced),
        WHERE_ENFORCED(a_command_under_flock_reads_the_marked_file),
        WHERE_ENFORCED(a_subshells_lock_on_a_marked_file_holds_others_off),
        SCENARIO(shell_idioms_exclude_each_other_on_an_unmarked_file),
        SCENARIO(shell_idioms_lose_no_update),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
