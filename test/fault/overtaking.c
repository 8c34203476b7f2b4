/*
 * Breaches that need a rare order of events: a call is stopped after its check, and others then
 * move the end of the file or the offset that the check relied on.
 */
#include "inspector.h"

#include <poll.h>
#include <string.h>

static void stop_after_check(struct puppet *victim, const char *command)
{
    struct plan *plan = fresh_plan();
    strcpy(plan->only, "admitted");
    plan->signal = SIGSTOP;
    plan->steps_left = 1;
    begin(victim, "%s", command);
    await_stop(victim->pid);
}

/* The overtaker may get through, be refused, or sleep until the victim has finished. */
static void overtake(struct puppet *overtaker, const char *command)
{
    struct pollfd answer = {.fd = begin(overtaker, "%s", command)->channel, .events = POLLIN};
    for (int64_t began = clock_ms();
         poll(&answer, 1, 0) == 0 && !log_has(overtaker->log_offset, "wait", overtaker->pid);)
        assert_true(still_patient(began));
}

static void let_go(struct puppet *victim)
{
    kill(victim->pid, SIGCONT);
    resumes(victim);
}

static void a_resize_does_not_grow_through_a_lock(void **state)
{
    (void)state;
    fresh_plan();
    struct puppet *victim = victim_with(NULL), *holder = puppet_with("wait=0");
    ok(holder, "locking data LK_LOCK 100 100");
    ok(victim, "pread data 0 1");
    stop_after_check(victim, "ftruncate data 150000");
    bool was_emptied = outcome_of(begin(holder, "ftruncate data 0")).error == 0;
    let_go(victim);
    assert_false(was_emptied && file_size("data") > 100);
}

static void an_append_does_not_follow_the_end_into_a_lock(void **state)
{
    (void)state;
    fresh_plan();
    struct puppet *victim = victim_with(NULL), *holder = puppet_with("wait=0");
    ok(holder, "locking data LK_LOCK 100 100");
    ok(victim, "open end data O_WRONLY|O_APPEND");
    stop_after_check(victim, "write end breach");
    overtake(holder, "ftruncate data 150");
    let_go(victim);
    assert_true(file_size("data") != 156);
}

/* The row is a relative's command that moves the shared offset from 0 to 100. */
static void a_write_does_not_follow_the_offset_into_a_lock(void **state)
{
    fresh_plan();
    struct puppet *victim = victim_with(NULL), *holder = puppet();
    ok(holder, "fcntl data F_SETLK F_RDLCK 100 100");
    ok(victim, "pread data 0 1");
    struct puppet *relative = forked(victim);
    stop_after_check(victim, "write data breach");
    overtake(relative, *state);
    let_go(victim);
    gives(holder, "......", "pread data 100 6");
}

#define TEN "0123456789"

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        INSPECTION(a_resize_does_not_grow_through_a_lock),
        INSPECTION(an_append_does_not_follow_the_end_into_a_lock),
        INSPECTION_WITH(a_write_does_not_follow_the_offset_into_a_lock, "a relative's write",
                        "write data " TEN TEN TEN TEN TEN TEN TEN TEN TEN TEN),
        INSPECTION_WITH(a_write_does_not_follow_the_offset_into_a_lock, "a relative's read",
                        "read data 100"),
        INSPECTION_WITH(a_write_does_not_follow_the_offset_into_a_lock, "a relative's lseek",
                        "seek data 100 SEEK_SET"),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
