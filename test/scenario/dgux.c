/* What DG/UX adds to flock. flock.c runs the rules that all dialects share. */
#include "probe.h"

#include <mandlock/mandlock.h>
#include <string.h>
#include <sys/resource.h>

#define FLOCKS_PER_PROCESS 4096

#define dgux() puppet_with("dialect=dgux")
#define EACH_LOCK(test) WITH(test, "flock data LOCK_EX"), WITH(test, "lockf data F_LOCK 0 10")

static int64_t lock_flags(struct puppet *process, const char *descriptor)
{
    return ok(process, "getfl %s", descriptor) & (FSHLOCK | FEXLOCK);
}

TEST(flags_have_an_order_of_precedence_and_other_bits_are_ignored)
{
    const struct {
        const char *operation, *access;
    } steps[] = {
        {"LOCK_NB", "."},
        {"LOCK_EX|LOCK_SH", "X"},
        {"LOCK_NB", "X"},
        {"LOCK_UN|LOCK_EX|LOCK_SH|LOCK_NB", "."},
        {"LOCK_SH|0x7ff0", "r"},
        {"LOCK_UN|LOCK_SH", "."},
        {"LOCK_EX|LOCK_NB|0x20", "X"},
        {"LOCK_UN|0x100", "."},
    };
    struct puppet *a = dgux();
    set_mode("data", MARKED);
    for (size_t i = 0; i < COUNT(steps); i++) {
        assert_int_equal(ok(a, "flock data %s", steps[i].operation), 0);
        assert_access(steps[i].access);
    }
}

TEST(other_dialects_have_linuxs_flock)
{
    struct puppet *a = puppet();
    fails(a, EINVAL, "flock data LOCK_EX|LOCK_SH");
    fails(a, EINVAL, "flock data LOCK_NB");
    ok(a, "flock data LOCK_EX");
    assert_int_equal(lock_flags(a, "data"), 0);
}

TEST(f_getfl_shows_the_lock_held)
{
    struct puppet *a = dgux();
    int64_t flags = ok(a, "getfl data");
    assert_int_equal(flags & 0600, 0);
    ok(a, "flock data LOCK_SH");
    assert_int_equal(ok(a, "getfl data"), flags | 0200);
    ok(a, "flock data LOCK_EX");
    assert_int_equal(ok(a, "getfl data"), flags | 0400);
    ok(a, "setfl data %d", (int)flags | FSHLOCK | O_APPEND);
    assert_int_equal(ok(a, "getfl data"), flags | FEXLOCK | O_APPEND);
    ok(a, "flock data LOCK_UN");
    assert_int_equal(lock_flags(a, "data"), 0);
}

TEST(f_getfl_follows_the_description)
{
    struct puppet *parent = dgux();
    ok(parent, "flock data LOCK_EX");
    ok(parent, "dup copy data");
    ok(parent, "open second data O_RDWR");
    assert_int_equal(lock_flags(parent, "copy"), FEXLOCK);
    assert_int_equal(lock_flags(parent, "second"), 0);
    struct puppet *child = forked(parent);
    execs(child);
    assert_int_equal(lock_flags(child, "data"), FEXLOCK);
    ok(child, "flock data LOCK_UN");
    assert_int_equal(lock_flags(parent, "data"), 0);
}

TEST(a_lock_on_an_unmarked_file_is_advisory)
{
    struct puppet *a = dgux(), *b = dgux();
    ok(a, "%s", (const char *)*state);
    ok(b, "pwrite data 0 new");
    gives(b, "new", "pread data 0 3");
    ok(b, "creat f data");
    fails(b, EWOULDBLOCK, "flock data LOCK_SH|LOCK_NB");
}

TEST(a_lock_on_a_marked_file_is_mandatory)
{
    struct puppet *a = dgux(), *reader = dgux(), *writer = dgux();
    set_mode("data", MARKED);
    ok(a, "%s", (const char *)*state);
    waits(reader, "pread data 0 3");
    waits(writer, "pwrite data 9 late");
    ok(a, "pwrite data 0 new");
    ok(a, "close data");
    resumes_with(reader, "new");
    resumes(writer);
}

TEST(chmod_changes_the_meaning_of_a_lock_on_an_open_file)
{
    struct puppet *a = dgux(), *b = dgux();
    ok(a, "%s", (const char *)*state);
    ok(b, "pread data 0 1");
    set_mode("data", MARKED);
    waits(b, "pread data 0 1");
    set_mode("data", PLAIN);
    resumes(b);
    ok(b, "pwrite data 0 x");
}

TEST(a_truncating_open_of_a_locked_marked_file_is_eagain)
{
    struct puppet *a = dgux(), *b = dgux();
    set_mode("data", MARKED);
    ok(a, "%s", (const char *)*state);
    fails(b, EAGAIN, "creat f data");
    fails(b, EAGAIN, "open f data O_WRONLY|O_TRUNC");
    assert_int_equal(file_size("data"), DATA_SIZE);
}

TEST(a_shared_lock_lets_reads_through_and_a_write_waits_for_every_sharer)
{
    struct puppet *a = dgux(), *b = dgux(), *c = dgux();
    set_mode("data", MARKED);
    ok(a, "flock data LOCK_SH");
    ok(b, "flock data LOCK_SH");
    ok(c, "pread data 0 1");
    waits(c, "pwrite data 5000 x");
    ok(a, "flock data LOCK_UN");
    still_waits(c);
    ok(b, "flock data LOCK_UN");
    resumes(c);
}

TEST(locks_on_a_fifo_are_advisory_even_if_it_is_marked)
{
    struct puppet *a = dgux(), *b = dgux();
    assert_int_equal(mkfifo("fifo", 0600), 0);
    set_mode("fifo", MARKED);
    ok(a, "flock fifo LOCK_EX");
    fails(b, EWOULDBLOCK, "flock fifo LOCK_SH|LOCK_NB");
    ok(b, "write fifo through");
    gives(b, "through", "read fifo 7");
}

TEST(locks_on_a_pipe_are_advisory)
{
    struct puppet *a = dgux();
    ok(a, "pipe out in");
    struct puppet *child = forked(a);
    ok(child, "close in");
    ok(a, "flock in LOCK_EX");
    assert_int_equal(lock_flags(a, "in"), FEXLOCK);
    ok(a, "write in through");
    gives(child, "through", "read out 7");
}

TEST(locks_on_a_device_are_advisory)
{
    int master = make_terminal("terminal");
    struct puppet *a = dgux(), *b = dgux();
    ok(a, "flock terminal LOCK_EX");
    fails(b, EWOULDBLOCK, "flock terminal LOCK_EX|LOCK_NB");
    assert_int_equal(ok(b, "write terminal out"), 3);
    close(master);
}

TEST(a_directory_can_be_locked_and_a_socket_cannot)
{
    struct puppet *a = dgux(), *b = dgux();
    ok(a, "open here . O_RDONLY");
    ok(b, "open here . O_RDONLY");
    ok(a, "flock here LOCK_EX");
    waits(b, "flock here LOCK_EX");
    ok(a, "close here");
    resumes(b);
    ok(a, "socketpair near far");
    fails(a, EOPNOTSUPP, "flock near LOCK_EX");
}

TEST(deadlock_is_found_across_flock_lockf_read_and_write)
{
    /* The first two also serve to take the locks. */
    const char *const calls[][2] = {
        {"flock", "LOCK_EX"}, {"lockf", "F_LOCK 0 1"}, {"pread", "0 1"}, {"pwrite", "0 x"}};
    const char *const *taking = calls[strcmp(*state, "flock") == 0 ? 0 : 1];
    struct puppet *a = dgux(), *b = dgux();
    make_file("of-a", MARKED);
    make_file("of-b", MARKED);
    ok(a, "%s of-a %s", taking[0], taking[1]);
    for (size_t first = 0; first < COUNT(calls); first++) {
        ok(b, "%s of-b %s", taking[0], taking[1]);
        waits(a, "%s of-b %s", calls[first][0], calls[first][1]);
        for (size_t second = 0; second < COUNT(calls); second++)
            fails(b, EDEADLK, "%s of-a %s", calls[second][0], calls[second][1]);
        ok(b, "close of-b");
        resumes(a);
        ok(a, "close of-b");
    }
}

TEST(deadlock_is_found_among_advisory_flocks)
{
    struct puppet *a = dgux(), *b = dgux();
    make_file("other", PLAIN);
    ok(a, "flock data LOCK_EX");
    ok(b, "flock other LOCK_SH");
    waits(a, "flock other LOCK_EX");
    fails(b, EDEADLK, "flock data LOCK_SH");
    ok(b, "flock other LOCK_UN");
    resumes(a);
}

TEST(a_conversion_waits_for_the_other_sharer)
{
    struct puppet *a = dgux(), *b = dgux();
    ok(a, "flock data LOCK_SH");
    ok(b, "flock data LOCK_SH");
    waits(a, "flock data LOCK_EX");
    assert_int_equal(lock_flags(b, "data"), FSHLOCK);
    ok(b, "flock data LOCK_UN");
    resumes(a);
    assert_int_equal(lock_flags(a, "data"), FEXLOCK);
}

TEST(a_signal_ends_a_blocked_call_without_the_lock_or_the_io)
{
    const char *const calls[] = {"lockf data F_LOCK 0 1", "read data 1", "write data x"};
    struct puppet *a = dgux(), *b = dgux();
    set_mode("data", MARKED);
    ok(a, "flock data LOCK_EX");
    ok(b, "catch SIGUSR1 SA_RESTART");
    for (size_t i = 0; i < COUNT(calls); i++) {
        waits(b, "%s", calls[i]);
        interrupt(b, SIGUSR1);
        resumes_failing(b, EINTR);
    }
    ok(a, "flock data LOCK_UN");
    gives(a, ".", "pread data 0 1");
    assert_access(".");
}

static void allow_descriptors(rlim_t count)
{
    struct rlimit limit;
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &limit), 0);
    limit.rlim_cur = count;
    limit.rlim_max = limit.rlim_max < count ? count : limit.rlim_max;
    if (setrlimit(RLIMIT_NOFILE, &limit) != 0)
        skip();
}

TEST(a_process_past_its_limit_of_flocks_gets_enolck)
{
    allow_descriptors(FLOCKS_PER_PROCESS + 100);
    struct puppet *a = puppet_with("dialect=dgux log=");
    for (int i = 0; i < FLOCKS_PER_PROCESS; i++) {
        ok(a, "creat latest file-%d", i);
        ok(a, "flock latest LOCK_SH");
    }
    fails(a, ENOLCK, "flock data LOCK_EX");
    ok(dgux(), "flock data LOCK_SH|LOCK_NB");
    ok(a, "flock latest LOCK_EX");
    ok(a, "close latest");
    ok(a, "flock data LOCK_SH");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        EACH_LOCK(a_lock_on_an_unmarked_file_is_advisory),
        EACH_LOCK(a_lock_on_a_marked_file_is_mandatory),
        EACH_LOCK(chmod_changes_the_meaning_of_a_lock_on_an_open_file),
        EACH_LOCK(a_truncating_open_of_a_locked_marked_file_is_eagain),
        WITH(deadlock_is_found_across_flock_lockf_read_and_write, "flock"),
        WITH(deadlock_is_found_across_flock_lockf_read_and_write, "lockf"),
        SCENARIO(flags_have_an_order_of_precedence_and_other_bits_are_ignored),
        SCENARIO(other_dialects_have_linuxs_flock),
        SCENARIO(f_getfl_shows_the_lock_held),
        SCENARIO(f_getfl_follows_the_description),
        SCENARIO(a_shared_lock_lets_reads_through_and_a_write_waits_for_every_sharer),
        SCENARIO(locks_on_a_fifo_are_advisory_even_if_it_is_marked),
        SCENARIO(locks_on_a_pipe_are_advisory),
        SCENARIO(locks_on_a_device_are_advisory),
        SCENARIO(a_directory_can_be_locked_and_a_socket_cannot),
        SCENARIO(deadlock_is_found_among_advisory_flocks),
        SCENARIO(a_conversion_waits_for_the_other_sharer),
        SCENARIO(a_signal_ends_a_blocked_call_without_the_lock_or_the_io),
        SCENARIO(a_process_past_its_limit_of_flocks_gets_enolck),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
