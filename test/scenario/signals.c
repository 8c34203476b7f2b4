/* How signals and cancellation end a sleep. Each call here meets a lock on byte 0. */
#include "probe.h"

#include <string.h>
#include <sys/wait.h>

#define EACH_SLEEP(test)                                                                           \
    WITH(test, "read data 2"), WITH(test, "pwrite data 0 xx"), WITH(test, "ftruncate data 0"),     \
        WITH(test, "locking data LK_LOCK 0 2"), WITH(test, "lockf data F_LOCK 0 2"),               \
        WITH(test, "fcntl data F_SETLKW F_RDLCK 0 2")

static struct puppet *holder_of_byte_0(void)
{
    struct puppet *holder = puppet();
    ok(holder, "locking data LK_LOCK 0 1");
    return holder;
}

static void assert_call_left_no_trace(struct puppet *holder)
{
    ok(holder, "locking data LK_UNLCK 0 0");
    ok(holder, "locking data LK_NBLCK 0 0");
    assert_int_equal(strspn(file_text("data"), "."), DATA_SIZE);
}

TEST(a_caught_signal_ends_the_sleep_with_eintr)
{
    struct puppet *a = holder_of_byte_0(), *b = puppet();
    ok(b, "catch SIGUSR1");
    waits(b, "%s", (const char *)*state);
    interrupt(b, SIGUSR1);
    resumes_failing(b, EINTR);
    assert_call_left_no_trace(a);
}

TEST(sa_restart_resumes_the_sleep)
{
    struct puppet *a = holder_of_byte_0(), *b = puppet();
    ok(b, "catch SIGUSR1 SA_RESTART");
    waits(b, "%s", (const char *)*state);
    for (int i = 0; i < 3; i++) {
        interrupt(b, SIGUSR1);
        still_waits(b);
    }
    ok(a, "close data");
    resumes(b);
}

TEST(a_sleep_is_a_cancellation_point)
{
    struct puppet *a = holder_of_byte_0(), *b = puppet();
    waits(thread_of(b), "%s", (const char *)*state);
    ok(b, "cancel");
    assert_call_left_no_trace(a);
}

TEST(the_handler_that_ran_decides_and_not_the_others)
{
    holder_of_byte_0();
    struct puppet *b = puppet();
    ok(b, "catch SIGUSR1 SA_RESTART");
    ok(b, "catch SIGALRM");
    waits(b, "read data 1");
    interrupt(b, SIGUSR1);
    still_waits(b);
    interrupt(b, SIGALRM);
    resumes_failing(b, EINTR);
}

TEST(a_signal_caught_earlier_or_by_another_thread_ends_no_sleep)
{
    struct puppet *a = holder_of_byte_0(), *b = puppet(), *sleeper = thread_of(b);
    ok(b, "catch SIGUSR1");
    interrupt(sleeper, SIGUSR1);
    waits(sleeper, "read data 1");
    interrupt(b, SIGUSR1);
    ok(a, "close data");
    resumes_with(sleeper, ".");
}

TEST(signals_without_a_handler_end_no_sleep)
{
    struct puppet *a = holder_of_byte_0(), *b = puppet();
    ok(b, "ignore SIGUSR1");
    waits(b, "read data 1");
    assert_int_equal(kill(b->pid, SIGUSR1), 0);
    assert_int_equal(kill(b->pid, SIGWINCH), 0);
    assert_int_equal(kill(b->pid, SIGSTOP), 0);
    assert_int_equal(waitpid(b->pid, NULL, WUNTRACED), b->pid);
    assert_int_equal(kill(b->pid, SIGCONT), 0);
    still_waits(b);
    ok(a, "close data");
    resumes_with(b, ".");
}

TEST(a_fatal_signal_kills_a_sleeping_program)
{
    holder_of_byte_0();
    struct program *cat = shell("exec cat data");
    program_waits(cat);
    assert_int_equal(kill(cat->pid, SIGTERM), 0);
    program_ends(cat, 128 + SIGTERM, "");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        EACH_SLEEP(a_caught_signal_ends_the_sleep_with_eintr),
        EACH_SLEEP(sa_restart_resumes_the_sleep),
        EACH_SLEEP(a_sleep_is_a_cancellation_point),
        SCENARIO(the_handler_that_ran_decides_and_not_the_others),
        SCENARIO(a_signal_caught_earlier_or_by_another_thread_ends_no_sleep),
        SCENARIO(signals_without_a_handler_end_no_sleep),
        SCENARIO(a_fatal_signal_kills_a_sleeping_program),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
