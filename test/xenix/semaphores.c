/* creatsem, opensem, waitsem, nbwaitsem and sigsem. Every puppet calls its semaphore "s". */
#include "support/trial.h"
#include "xenix/xenix.h"

#include <sys/sd.h>

static struct puppet *creator(void)
{
    struct puppet *who = xenix();
    ok(who, "creatsem s semaphore");
    return who;
}

static struct puppet *holder(void)
{
    struct puppet *who = creator();
    ok(who, "waitsem s");
    return who;
}

static struct puppet *opener(void)
{
    struct puppet *who = xenix();
    ok(who, "opensem s semaphore");
    return who;
}

static struct puppet *waiter(void)
{
    struct puppet *who = opener();
    waits(who, "waitsem s");
    return who;
}

static void one_process_has_it_at_a_time(void **state)
{
    (void)state;
    struct puppet *a = creator(), *b = opener();
    assert_int_equal(ok(b, "nbwaitsem s"), 0);
    fails(a, ENAVAIL, "nbwaitsem s");
    waits(a, "waitsem s");
    assert_int_equal(ok(b, "sigsem s"), 0);
    assert_int_equal(resumes(a), 0);
    fails(b, ENAVAIL, "nbwaitsem s");
}

static void waiters_are_served_first_in_first_out(void **state)
{
    (void)state;
    struct puppet *queue[6] = {holder()};
    for (size_t i = 1; i < COUNT(queue); i++)
        queue[i] = waiter();
    for (size_t turn = 0; turn < 2 * COUNT(queue); turn++) {
        struct puppet *leaver = queue[turn % COUNT(queue)];
        ok(leaver, "sigsem s");
        waits(leaver, "waitsem s");
        resumes(queue[(turn + 1) % COUNT(queue)]);
    }
}

static void nobody_overtakes_a_waiter_that_is_slow_to_wake(void **state)
{
    (void)state;
    struct puppet *a = holder(), *slow = waiter(), *c = waiter();
    kill(slow->pid, SIGSTOP);
    for (int64_t began = clock_ms(); thread_state(slow->pid) != 'T';)
        assert_true(still_patient(began));
    ok(a, "sigsem s");
    fails(a, ENAVAIL, "nbwaitsem s");
    waits(a, "waitsem s");
    kill(slow->pid, SIGCONT);
    resumes(slow);
    ok(slow, "sigsem s");
    resumes(c);
    still_waits(a);
}

static void a_waiter_that_gives_up_or_dies_leaves_the_queue(void **state)
{
    (void)state;
    struct puppet *a = holder(), *dying = waiter(), *interrupted = opener(), *jumping = opener();
    ok(interrupted, "catch SIGUSR1");
    waits(interrupted, "waitsem s");
    waits(jumping, "waitsem_until_alarm s");
    struct puppet *last = waiter();
    interrupt(interrupted, SIGUSR1);
    resumes_failing(interrupted, EINTR);
    kill(jumping->pid, SIGALRM);
    resumes_failing(jumping, ETIMEDOUT);
    killed(dying);
    ok(a, "sigsem s");
    resumes(last);
}

static void a_dead_waiter_does_not_fail_nbwaitsem(void **state)
{
    (void)state;
    struct puppet *a = holder();
    killed(waiter());
    ok(a, "sigsem s");
    ok(a, "nbwaitsem s");
}

static void a_restarted_wait_keeps_its_place(void **state)
{
    (void)state;
    struct puppet *a = holder(), *b = opener();
    ok(b, "catch SIGUSR1 SA_RESTART");
    waits(b, "waitsem s");
    struct puppet *c = waiter();
    interrupt(b, SIGUSR1);
    ok(a, "sigsem s");
    resumes(b);
    still_waits(c);
}

static void everyone_gets_enavail_when_the_holder_ends(void **state)
{
    const char *how = *state;
    struct puppet *a = holder(), *b = waiter(), *c = waiter(), *idle = opener(), *late = xenix();
    if (how[0] == 'k')
        killed(a);
    else if (how[0] == 'e')
        exits(a);
    else
        ok(a, "close s");
    resumes_failing(b, ENAVAIL);
    resumes_failing(c, ENAVAIL);
    fails(idle, ENAVAIL, "waitsem s");
    fails(idle, ENAVAIL, "nbwaitsem s");
    fails(b, ENAVAIL, "sigsem s");
    fails(late, ENAVAIL, "opensem s semaphore");
}

static void creatsem_renews_an_abandoned_semaphore_once_the_others_have_closed_it(void **state)
{
    (void)state;
    struct puppet *a = holder(), *b = opener(), *c = opener(), *late = xenix();
    killed(a);
    fails(late, ENAVAIL, "opensem s semaphore");
    fails(b, EEXIST, "creatsem again semaphore");
    ok(c, "close s");
    fails(late, EEXIST, "creatsem s semaphore");
    ok(b, "creatsem again semaphore");
    ok(b, "waitsem again");
    ok(b, "sigsem s");
    ok(late, "opensem s semaphore");
    ok(late, "waitsem s");
}

static void an_end_without_the_semaphore_harms_nobody(void **state)
{
    (void)state;
    struct puppet *a = holder();
    ok(a, "sigsem s");
    killed(a);
    ok(opener(), "waitsem s");
}

static void creatsem_fails_while_another_process_has_it_open(void **state)
{
    (void)state;
    struct puppet *a = creator(), *child = forked(a), *b = xenix();
    fails(b, EEXIST, "creatsem s semaphore");
    fails(child, EEXIST, "creatsem again semaphore");
    fails(a, EEXIST, "creatsem again semaphore");
    exits(a);
    fails(b, EEXIST, "creatsem s semaphore");
    killed(child);
    ok(b, "creatsem s semaphore");
}

static void a_failed_call_leaves_the_callers_locks_alone(void **state)
{
    (void)state;
    struct puppet *a = holder(), *b = waiter();
    ok(a, "locking data LK_LOCK 0 0");
    fails(a, EEXIST, "creatsem again semaphore");
    fails(a, ENOTNAM, "opensem again data");
    fails(xenix(), EACCES, "locking data LK_NBLCK 0 0");
    ok(a, "sigsem s");
    resumes(b);
}

static void of_racing_creators_one_wins_and_the_others_can_open_it(void **state)
{
    (void)state;
    struct puppet *racers[] = {xenix(), xenix(), xenix()};
    for (uint64_t round = 0; round < trial_rounds(20); round++) {
        int winners = 0;
        for (size_t i = 0; i < COUNT(racers); i++)
            begin(racers[i], "creatsem s semaphore%d", (int)round / 2);
        for (size_t i = 0; i < COUNT(racers); i++) {
            int error = outcome_of(racers[i]).error;
            assert_true(error == 0 || error == EEXIST);
            winners += !error;
            if (error)
                ok(racers[i], "opensem s semaphore%d", (int)round / 2);
        }
        assert_int_equal(winners, 1);
        for (size_t i = 0; i < COUNT(racers); i++)
            ok(racers[i], "close s");
    }
    program_ends(shell("ls -A | grep libx"), 1, "");
}

static void calls_out_of_order_fail(void **state)
{
    (void)state;
    struct puppet *a = creator(), *b = opener();
    fails(a, ENAVAIL, "sigsem s");
    ok(a, "waitsem s");
    fails(b, ENAVAIL, "sigsem s");
    waits(b, "waitsem s");
    fails(a, EINVAL, "waitsem s");
    fails(a, EINVAL, "nbwaitsem s");
    ok(a, "sigsem s");
    resumes(b);
    fails(a, ENAVAIL, "sigsem s");
}

static void bad_numbers_fail(void **state)
{
    (void)state;
    struct puppet *a = creator();
    ok(a, "pipe out in");
    ok(a, "open plain semaphore O_RDWR");
    const char *const calls[] = {"waitsem", "nbwaitsem", "sigsem"};
    for (size_t i = 0; i < COUNT(calls); i++) {
        fails(a, EBADF, "%s 99", calls[i]);
        fails(a, EBADF, "%s -1", calls[i]);
        fails(a, EBADF, "%s plain", calls[i]);
        fails(a, ENOTNAM, "%s data", calls[i]);
        fails(a, ENOTNAM, "%s out", calls[i]);
    }
}

static void bad_names_fail_and_nothing_is_overwritten(void **state)
{
    (void)state;
    struct puppet *a = creator();
    ok(a, "sdget segment %d 10", SD_CREAT);
    make_file("lookalike", PLAIN);
    assert_int_equal(truncate("lookalike", file_size("semaphore")), 0);
    ok(a, "creat e empty");
    assert_int_equal(mkfifo("fifo", 0600), 0);
    const char *const others[] = {"data", "empty", "lookalike", "segment", "fifo", "."};
    for (size_t i = 0; i < COUNT(others); i++) {
        fails(a, ENOTNAM, "creatsem t %s", others[i]);
        fails(a, ENOTNAM, "opensem t %s", others[i]);
    }
    assert_int_equal(file_size("data"), DATA_SIZE);
    assert_int_equal(file_text("lookalike")[0], '.');
    assert_int_equal(symlink("nowhere", "dangling"), 0);
    fails(a, ENOENT, "opensem t missing");
    fails(a, ENOENT, "creatsem t missing/semaphore");
    fails(a, ENOENT, "creatsem t dangling");
    fails(a, ENOTDIR, "creatsem t data/semaphore");
}

static void the_file_has_a_magic_number_and_a_version(void **state)
{
    (void)state;
    struct puppet *a = holder();
    ok(a, "sigsem s");
    program_ends(shell("head -c8 semaphore; od -An -j8 -N12 -td4 semaphore | xargs"), 0,
                 "XENIXSEM1 0 1\n");
    ok(a, "pwrite semaphore 8 2");
    fails(a, ENOTSUP, "opensem t semaphore");
    fails(a, ENOTSUP, "creatsem t semaphore");
}

static void the_read_bits_alone_give_access(void **state)
{
    (void)state;
    struct puppet *a = xenix(), *other = stranger();
    ok(a, "umask 022");
    ok(a, "creatsem s readable 0444");
    ok(a, "creatsem t writable 0733");
    ok(a, "umask 027");
    ok(a, "creatsem u masked 0666");
    ok(other, "opensem s readable");
    ok(other, "waitsem s");
    fails(a, ENAVAIL, "nbwaitsem s");
    fails(other, EACCES, "opensem t writable");
    fails(other, EACCES, "opensem u masked");
    fails(other, EACCES, "creatsem v new");
    assert_int_equal(mode_of("masked"), 0660);
}

static void the_number_survives_fork_and_exec_and_the_hold_survives_exec(void **state)
{
    (void)state;
    struct puppet *a = holder(), *child = forked(a);
    fails(child, ENAVAIL, "sigsem s");
    exits(forked(a));
    waits(child, "waitsem s");
    execs(a);
    fails(a, EINVAL, "waitsem s");
    ok(a, "sigsem s");
    resumes(child);
}

static void threads_count_as_one_process(void **state)
{
    (void)state;
    struct puppet *a = holder(), *b = opener(), *thread = thread_of(b);
    waits(b, "waitsem s");
    waits(thread, "waitsem s");
    ok(a, "sigsem s");
    int first = outcome_of(b).error, second = outcome_of(thread).error;
    assert_true((first == 0 && second == EINVAL) || (first == EINVAL && second == 0));
    fails(a, ENAVAIL, "nbwaitsem s");
    ok(thread, "sigsem s");
    ok(a, "nbwaitsem s");
}

static void a_cycle_through_a_record_lock_is_a_deadlock(void **state)
{
    (void)state;
    struct puppet *a = holder(), *b = opener();
    ok(b, "locking data LK_LOCK 0 10");
    waits(a, "pread data 0 1");
    fails(b, EDEADLK, "waitsem s");
}

static void it_holds_against_a_process_of_another_registry(void **state)
{
    (void)state;
    const char *elsewhere = text_of("registry=%s/elsewhere", scene_directory());
    struct puppet *a = holder(), *b = puppet_as(.binary = XENIX_PUPPET, .settings = elsewhere);
    fails(b, EEXIST, "creatsem s semaphore");
    ok(b, "opensem s semaphore");
    fails(b, ENAVAIL, "nbwaitsem s");
    waits(b, "waitsem s");
    ok(a, "sigsem s");
    resumes(b);
    waits(a, "waitsem s");
    killed(b);
    resumes_failing(a, ENAVAIL);
}

static void no_update_is_lost(void **state)
{
    (void)state;
    struct puppet *all[] = {creator(), opener(), opener(), opener()};
    int each = (int)trial_rounds(100);
    ok(all[0], "sdget counter %d 4", SD_CREAT | SD_WRITE);
    for (size_t i = 1; i < COUNT(all); i++)
        ok(all[i], "sdget counter %d", SD_WRITE);
    for (size_t i = 0; i < COUNT(all); i++)
        begin(all[i], "count %d s", each);
    for (size_t i = 0; i < COUNT(all); i++)
        resumes(all[i]);
    assert_int_equal(ok(all[0], "count 0"), each * COUNT(all));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        SCENARIO(one_process_has_it_at_a_time),
        SCENARIO(waiters_are_served_first_in_first_out),
        SCENARIO(nobody_overtakes_a_waiter_that_is_slow_to_wake),
        SCENARIO(a_waiter_that_gives_up_or_dies_leaves_the_queue),
        SCENARIO(a_dead_waiter_does_not_fail_nbwaitsem),
        SCENARIO(a_restarted_wait_keeps_its_place),
        SCENARIO_WITH(everyone_gets_enavail_when_the_holder_ends, "killed", "killed"),
        SCENARIO_WITH(everyone_gets_enavail_when_the_holder_ends, "exit", "exit"),
        SCENARIO_WITH(everyone_gets_enavail_when_the_holder_ends, "close", "close"),
        SCENARIO(creatsem_renews_an_abandoned_semaphore_once_the_others_have_closed_it),
        SCENARIO(an_end_without_the_semaphore_harms_nobody),
        SCENARIO(creatsem_fails_while_another_process_has_it_open),
        SCENARIO(a_failed_call_leaves_the_callers_locks_alone),
        SCENARIO(of_racing_creators_one_wins_and_the_others_can_open_it),
        SCENARIO(calls_out_of_order_fail),
        SCENARIO(bad_numbers_fail),
        SCENARIO(bad_names_fail_and_nothing_is_overwritten),
        SCENARIO(the_file_has_a_magic_number_and_a_version),
        SCENARIO(the_read_bits_alone_give_access),
        SCENARIO(the_number_survives_fork_and_exec_and_the_hold_survives_exec),
        SCENARIO(threads_count_as_one_process),
        SCENARIO(a_cycle_through_a_record_lock_is_a_deadlock),
        SCENARIO(it_holds_against_a_process_of_another_registry),
        SCENARIO(no_update_is_lost),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
