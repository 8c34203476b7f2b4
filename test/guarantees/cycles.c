/* EDEADLK as Linux gives it, beside flocks, OFD locks and programs outside mandlock. */
#include "rivals.h"

static struct puppet *with_two_files(void)
{
    if (file_size("other") == 0)
        make_file("other", PLAIN);
    struct puppet *who = hostile(NULL);
    ok(who, "open other other O_RDWR");
    return who;
}

/* B holds a record and waits for the lock on "other". A asks for the record, and must just wait. */
static void waits_until_released(struct puppet *a, struct puppet *releaser, const struct lock *lock)
{
    struct puppet *b = with_two_files();
    ok(b, "fcntl data F_SETLK F_WRLCK 0 1");
    waits(b, "%s other %s", lock->call, lock->exclusive);
    waits(a, "fcntl data F_SETLKW F_WRLCK 0 1");
    ok(releaser, "%s other %s", lock->call, lock->unlock);
    resumes(b);
    ok(b, "close data");
    resumes(a);
}

TEST(a_lock_that_another_thread_can_release_makes_no_cycle)
{
    const struct lock *lock = *state;
    struct puppet *a = with_two_files();
    ok(a, "%s other %s", lock->call, lock->exclusive);
    waits_until_released(a, thread_of(a), lock);
}

TEST(a_lock_that_a_child_can_release_makes_no_cycle)
{
    const struct lock *lock = *state;
    struct puppet *a = with_two_files();
    ok(a, "%s other %s", lock->call, lock->exclusive);
    waits_until_released(a, forked(a), lock);
}

TEST(a_lock_released_through_a_duplicate_makes_no_cycle)
{
    const struct lock *lock = *state;
    struct puppet *a = with_two_files(), *sharer = with_two_files();
    ok(sharer, "%s other %s", lock->call, lock->shared);
    ok(a, "%s other %s", lock->call, lock->shared);
    ok(a, "dup other other");
    ok(a, "%s other %s", lock->call, lock->unlock);
    waits_until_released(a, sharer, lock);
}

TEST(a_request_for_a_description_is_never_told_of_a_deadlock)
{
    const struct lock *lock = *state;
    struct puppet *a = with_two_files(), *b = with_two_files();
    ok(a, "%s other %s", lock->call, lock->exclusive);
    ok(b, "fcntl data F_SETLK F_WRLCK 0 1");
    waits(a, "fcntl data F_SETLKW F_WRLCK 0 1");
    waits(b, "%s other %s", lock->call, lock->exclusive);
    killed(a);
    resumes(b);
}

/* The description's read lock was taken through another descriptor than the one that waits. */
TEST(a_description_that_waits_for_its_own_process_closes_a_cycle)
{
    struct puppet *process = hostile(*state), *upgrader = thread_of(process);
    ok(process, "fcntl data F_OFD_SETLK F_RDLCK 3 2");
    ok(process, "dup copy data");
    ok(process, "fcntl data F_SETLK F_WRLCK 6 0");
    waits(upgrader, "fcntl copy F_OFD_SETLKW F_RDLCK 3 4");
    fails(process, EDEADLK, "fcntl data F_SETLKW F_WRLCK 2 0");
}

/* A holds byte 50, and waits for bytes 0 and 1 behind an outside program. Then B takes byte 1. */
struct queue {
    struct puppet *outsider, *a, *b;
};

static struct queue queue_behind_outsider(void)
{
    struct queue queue = {puppet_as(.outside = true), hostile(NULL), hostile(NULL)};
    ok(queue.outsider, "fcntl data F_SETLK F_WRLCK 0 1");
    ok(queue.a, "fcntl data F_SETLK F_WRLCK 50 1");
    waits(queue.a, "fcntl data F_SETLKW F_WRLCK 0 2");
    ok(queue.b, "fcntl data F_SETLK F_WRLCK 1 1");
    return queue;
}

static void one_is_told_and_the_other_goes_on(struct queue queue)
{
    struct puppet *told = first_to_return(queue.a, queue.b);
    resumes_failing(told, EDEADLK);
    ok(told, "close data");
    resumes(told == queue.a ? queue.b : queue.a);
}

TEST(a_cycle_closed_after_the_outsider_has_left_is_found)
{
    struct queue queue = queue_behind_outsider();
    exits(queue.outsider);
    still_waits(queue.a);
    begin(queue.b, "%s", (const char *)*state);
    one_is_told_and_the_other_goes_on(queue);
}

TEST(a_cycle_closed_before_the_outsider_leaves_is_found)
{
    struct queue queue = queue_behind_outsider();
    has_returned(begin(queue.b, "%s", (const char *)*state));
    ok(queue.outsider, "fcntl data F_SETLK F_UNLCK 0 1");
    one_is_told_and_the_other_goes_on(queue);
}

TEST(a_queue_behind_an_outsider_that_closes_no_cycle_is_served)
{
    struct queue queue = queue_behind_outsider();
    exits(queue.outsider);
    still_waits(queue.a);
    ok(queue.b, "close data");
    resumes(queue.a);
    assert_access("XX.");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        BOTH_KINDS(a_lock_that_another_thread_can_release_makes_no_cycle),
        BOTH_KINDS(a_lock_that_a_child_can_release_makes_no_cycle),
        BOTH_KINDS(a_lock_released_through_a_duplicate_makes_no_cycle),
        BOTH_KINDS(a_request_for_a_description_is_never_told_of_a_deadlock),
        WITH(a_cycle_closed_after_the_outsider_has_left_is_found, "lockf data F_LOCK 50 1"),
        WITH(a_cycle_closed_after_the_outsider_has_left_is_found, "pread data 50 1"),
        WITH(a_cycle_closed_before_the_outsider_leaves_is_found, "lockf data F_LOCK 50 1"),
        WITH(a_cycle_closed_before_the_outsider_leaves_is_found, "pwrite data 50 x"),
        SCENARIO(a_queue_behind_an_outsider_that_closes_no_cycle_is_served),
        IN_EACH_MODE(a_description_that_waits_for_its_own_process_closes_a_cycle),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
