/* When record locks end: close, fork, exec and death. */
#include "probe.h"

#include <sys/wait.h>

/* Descriptors `second` and 200 are of the same file, and were never locked through. */
TEST(the_first_close_of_any_descriptor_releases_every_lock)
{
    struct puppet *a = puppet(), *b = puppet();
    make_file("other", PLAIN);
    ok(a, "locking other LK_LOCK 0 1");
    ok(a, "locking data LK_LOCK 0 1");
    ok(a, "fcntl data F_SETLK F_RDLCK 2 1");
    ok(a, "open second data O_RDONLY");
    ok(a, "dup2 second 200");
    waits(b, "read data 1");
    ok(a, "%s", (const char *)*state);
    resumes(b);
    assert_access("...");
    assert_access_to("other", "X.");
}

TEST(closing_an_o_path_descriptor_releases_nothing)
{
    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 0 1");
    ok(a, "open path data O_PATH");
    ok(a, "close path");
    assert_access("X.");
}

TEST(a_dup2_that_closes_nothing_releases_nothing)
{
    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 0 1");
    ok(a, "dup2 data data");
    fails(a, EBADF, "dup2 99 data");
    assert_access("X.");
}

TEST(another_process_closing_the_file_releases_nothing)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 0 1");
    ok(b, "locking data LK_LOCK 1 1");
    ok(b, "close data");
    assert_access("X.");
}

TEST(a_reused_descriptor_number_means_the_new_file)
{
    struct puppet *a = puppet(), *b = puppet_with("wait=0");
    make_file("other", PLAIN);
    ok(a, "locking data LK_LOCK 0 0");
    int64_t number = ok(b, "open f other O_RDWR");
    ok(b, "read f 1");
    ok(b, "close f");
    assert_int_equal(ok(b, "open f data O_RDWR"), number);
    fails(b, EAGAIN, "read f 1");
    ok(b, "dup2 other f");
    ok(b, "read f 1");
}

TEST(a_child_inherits_no_lock_and_meets_its_parents)
{
    struct puppet *parent = puppet();
    ok(parent, "locking data LK_LOCK 0 3");
    struct puppet *child = forked(parent);
    fails(child, EACCES, "locking data LK_NBLCK 0 1");
    waits(child, "pread data 0 3");
    ok(parent, "pwrite data 0 new");
    ok(parent, "locking data LK_UNLCK 0 3");
    resumes_with(child, "new");
}

TEST(a_child_cannot_release_its_parents_lock)
{
    struct puppet *parent = puppet();
    ok(parent, "locking data LK_LOCK 0 1");
    struct puppet *child = forked(parent);
    ok(child, "locking data LK_UNLCK 0 0");
    ok(child, "close data");
    exits(child);
    assert_access("X.");
}

TEST(a_childs_lock_is_its_own_and_outlives_the_parent)
{
    struct puppet *parent = puppet_with("wait=0");
    ok(parent, "locking data LK_LOCK 0 1");
    struct puppet *child = forked(parent);
    ok(child, "locking data LK_LOCK 1 1");
    fails(parent, EAGAIN, "pread data 1 1");
    killed(parent);
    assert_access(".X.");
}

TEST(a_lock_belongs_to_the_process_and_not_to_the_thread)
{
    struct puppet *a = puppet();
    ok(thread_of(a), "locking data LK_LOCK 0 3");
    ok(a, "cancel");
    assert_access("XXX.");
    ok(a, "locking data LK_UNLCK 1 1");
    assert_access("X.X.");
}

TEST(locks_survive_exec_and_keep_their_owner)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 0 3");
    ok(a, "locking data LK_RLCK 4 1");
    waits(b, "pread data 0 3");
    execs(a);
    execs(a);
    assert_access("XXX.r.");
    ok(a, "pwrite data 0 new");
    ok(a, "locking data LK_UNLCK 0 3");
    resumes_with(b, "new");
    ok(a, "close data");
    assert_access("......");
}

TEST(close_on_exec_is_a_close)
{
    struct puppet *a = puppet(), *b = puppet();
    make_file("other", PLAIN);
    ok(a, "locking other LK_LOCK 0 1");
    ok(a, "locking data LK_LOCK 0 1");
    ok(a, "open second data O_RDONLY|O_CLOEXEC");
    waits(b, "read data 1");
    execs(a);
    resumes(b);
    assert_access_to("other", "X.");
}

TEST(a_failed_exec_closes_nothing)
{
    struct puppet *a = puppet();
    ok(a, "open data data O_RDWR|O_CLOEXEC");
    ok(a, "locking data LK_LOCK 0 1");
    fails(a, ENOENT, "exec ./missing");
    assert_access("X.");
}

static void by_exit(struct puppet *holder)
{
    exits(holder);
}

static void by_sigkill(struct puppet *holder)
{
    killed(holder);
}

static void by_sigkill_after_exec(struct puppet *holder)
{
    execs(holder);
    killed(holder);
}

static void by_sigterm(struct puppet *holder)
{
    assert_int_equal(kill(holder->pid, SIGTERM), 0);
    await_death(HERE, holder->pid);
}

static void leaving_a_child(struct puppet *holder)
{
    forked(holder);
    killed(holder);
}

static void (*const deaths[])(struct puppet *) = {by_exit, by_sigkill, by_sigkill_after_exec,
                                                  by_sigterm, leaving_a_child};

TEST(death_wakes_sleepers_though_the_holder_is_not_reaped)
{
    struct puppet *reader = puppet(), *locker = puppet();
    make_file("other", PLAIN);
    for (size_t i = 0; i < COUNT(deaths); i++) {
        struct puppet *holder = puppet();
        ok(holder, "locking data LK_LOCK 0 0");
        ok(holder, "locking other LK_RLCK 0 0");
        waits(reader, "read data 1");
        waits(locker, "locking other LK_LOCK 0 1");
        deaths[i](holder);
        resumes(reader);
        resumes(locker);
        assert_int_equal(thread_state(holder->pid), 'Z');
        ok(locker, "close other");
    }
}

TEST(a_dead_holders_locks_are_gone_for_the_very_next_call)
{
    struct puppet *b = puppet_with("wait=0");
    const char *const calls[] = {"pwrite data 0 x", "locking data LK_NBLCK 0 1", "creat f data"};
    for (size_t i = 0; i < COUNT(calls); i++) {
        struct puppet *holder = puppet();
        ok(holder, "locking data LK_NBLCK 0 0");
        killed(holder);
        assert_int_equal(waitpid(holder->pid, NULL, 0), holder->pid);
        ok(b, "%s", calls[i]);
        ok(b, "close data");
    }
}

TEST(a_stopped_holder_keeps_its_lock_and_delays_nothing_else)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 0 1");
    assert_int_equal(kill(a->pid, SIGSTOP), 0);
    assert_int_equal(waitpid(a->pid, NULL, WUNTRACED), a->pid);
    ok(b, "locking data LK_RLCK 1 1");
    assert_access("Xr.");
}

TEST(a_sleeper_that_dies_leaves_no_claim)
{
    struct puppet *a = puppet(), *b = puppet();
    ok(a, "locking data LK_LOCK 0 1");
    waits(b, "locking data LK_LOCK 0 3");
    killed(b);
    ok(a, "locking data LK_UNLCK 0 1");
    assert_access("...");
    ok(a, "locking data LK_NBLCK 0 3");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        WITH(the_first_close_of_any_descriptor_releases_every_lock, "close data"),
        WITH(the_first_close_of_any_descriptor_releases_every_lock, "close second"),
        WITH(the_first_close_of_any_descriptor_releases_every_lock, "fclose second"),
        WITH(the_first_close_of_any_descriptor_releases_every_lock, "freopen second /dev/null r"),
        WITH(the_first_close_of_any_descriptor_releases_every_lock, "dup2 0 second"),
        WITH(the_first_close_of_any_descriptor_releases_every_lock, "dup3 0 second"),
        WITH(the_first_close_of_any_descriptor_releases_every_lock, "close_range 190 210"),
        WITH(the_first_close_of_any_descriptor_releases_every_lock, "closefrom 200"),
        SCENARIO(closing_an_o_path_descriptor_releases_nothing),
        SCENARIO(a_dup2_that_closes_nothing_releases_nothing),
        SCENARIO(another_process_closing_the_file_releases_nothing),
        SCENARIO(a_reused_descriptor_number_means_the_new_file),
        SCENARIO(a_child_inherits_no_lock_and_meets_its_parents),
        SCENARIO(a_child_cannot_release_its_parents_lock),
        SCENARIO(a_childs_lock_is_its_own_and_outlives_the_parent),
        SCENARIO(a_lock_belongs_to_the_process_and_not_to_the_thread),
        SCENARIO(locks_survive_exec_and_keep_their_owner),
        SCENARIO(close_on_exec_is_a_close),
        SCENARIO(a_failed_exec_closes_nothing),
        SCENARIO(death_wakes_sleepers_though_the_holder_is_not_reaped),
        SCENARIO(a_dead_holders_locks_are_gone_for_the_very_next_call),
        SCENARIO(a_stopped_holder_keeps_its_lock_and_delays_nothing_else),
        SCENARIO(a_sleeper_that_dies_leaves_no_claim),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
