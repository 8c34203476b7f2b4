/* The kernel lock that guards each transfer disturbs nothing else, and nothing disturbs it. */
#include "hosts/hosts.h"

#define QUIET "log="

static void a_guard_is_gone_after_its_transfer(void **state)
{
    (void)state;
    struct puppet *a = outsider(), *b = there();
    static const char *const transfers[] = {"pread data 0 100", "write data new",
                                            "pwritev2 data 0 end RWF_APPEND", "ftruncate data 500",
                                            "truncate there 400"};
    for (size_t i = 0; i < COUNT(transfers); i++) {
        ok(b, "%s", transfers[i]);
        gives(a, "none", "fcntl data F_GETLK F_WRLCK 0 0");
    }
}

static void own_locks_stay_as_they_were(void **state)
{
    (void)state;
    struct puppet *a = outsider(), *b = there();
    ok(b, "fcntl data F_SETLK F_RDLCK 2 2");
    ok(b, "fcntl data F_SETLK F_WRLCK 6 2");
    ok(b, "open writing there O_WRONLY");
    static const char *const transfers[] = {"pread data 0 10", "pwrite data 0 0123456789",
                                            "pwrite writing 0 0123456789", "ftruncate data 1"};
    for (size_t i = 0; i < COUNT(transfers); i++) {
        ok(b, "%s", transfers[i]);
        gives(a, "F_RDLCK 2 2", "fcntl data F_GETLK F_WRLCK 0 6");
        gives(a, "F_WRLCK 6 2", "fcntl data F_GETLK F_WRLCK 4 0");
        gives(a, "none", "fcntl data F_GETLK F_WRLCK 8 0");
    }
}

static void own_description_locks_do_not_stop_io(void **state)
{
    struct puppet *b = puppet_on("there", "wait=0");
    ok(b, "%s", (const char *)*state);
    ok(b, "pwrite data 150 new");
    gives(forked(b), "new", "pread data 150 3");
}

static void a_write_under_ones_own_shared_lock_waits_for_other_sharers(void **state)
{
    (void)state;
    struct puppet *a = here(), *b = there();
    ok(a, "fcntl data F_SETLK F_RDLCK 100 100");
    ok(b, "fcntl data F_SETLK F_RDLCK 100 100");
    waits(b, "pwrite data 150 new");
    ok(a, "fcntl data F_SETLK F_UNLCK 100 100");
    resumes(b);
    gives(a, "F_RDLCK 100 100", "fcntl data F_GETLK F_WRLCK 0 0");
}

static void a_waiting_thread_holds_up_nobody(void **state)
{
    (void)state;
    struct puppet *a = here(), *b = there(), *sleeper = thread_of(b);
    ok(a, "locking data LK_LOCK 100 100");
    waits(sleeper, "pread data 0 200");
    ok(b, "pwrite data 0 one");
    ok(b, "locking data LK_NBLCK 0 10");
    ok(a, "locking data LK_UNLCK 100 100");
    resumes(sleeper);
    gives(a, "F_WRLCK 0 10", "fcntl data F_GETLK F_WRLCK 0 0");
}

static void other_threads_guards_never_lift_or_weaken_a_lock(void **state)
{
    (void)state;
    struct puppet *a = outsider(), *b = puppet_on("there", QUIET);
    ok(b, "busy pread data 0 100");
    ok(b, "busy pwrite data 45 0123456789");
    for (uint64_t left = rounds(100); left > 0; left--) {
        ok(b, "lockf data F_TLOCK 50 10");
        fails(a, EAGAIN, "fcntl data F_SETLK F_RDLCK 50 1");
        fails(a, EAGAIN, "fcntl data F_SETLK F_RDLCK 59 1");
        ok(b, "lockf data F_ULOCK 50 10");
    }
    ok(b, "rest");
    gives(a, "none", "fcntl data F_GETLK F_WRLCK 0 0");
}

static void a_guard_fails_no_request_of_its_own_registry(void **state)
{
    (void)state;
    struct puppet *writer = puppet_on("there", QUIET), *locker = puppet_on("there", QUIET);
    ok(writer, "busy pwrite data 0 0123456789");
    for (uint64_t left = rounds(200); left > 0; left--)
        finds_data_free(locker);
    ok(writer, "rest");
}

static void a_guard_fails_no_transfer_of_its_own_registry(void **state)
{
    (void)state;
    struct puppet *writer = there(), *reader = puppet_on("there", "wait=0");
    ok(writer, "busy pwrite data 0 0123456789");
    run_many(reader, "repeat", rounds(2000), "pread data 0 10");
    ok(writer, "rest");
}

static void appends_from_both_hosts_lose_nothing(void **state)
{
    (void)state;
    struct puppet *a = puppet_on("here", QUIET), *b = puppet_on("there", QUIET);
    ok(a, "open end here O_WRONLY|O_APPEND");
    ok(b, "open end there O_WRONLY|O_APPEND");
    begin(a, "repeat 50 write end a");
    ok(b, "repeat 50 write end bb");
    resumes(a);
    assert_int_equal(ok(a, "pread data %d 1000", DATA_SIZE), 150);
}

/* The row is what a second thread of the writer does meanwhile. */
static void no_write_gets_inside_the_other_hosts_lock(void **state)
{
    struct puppet *holder = puppet_on("here", QUIET), *writer = puppet_on("there", QUIET);
    ok(writer, "busy pwrite data 0 intruder");
    ok(writer, "busy %s", (const char *)*state);
    run_many(holder, "repeat", rounds(10000), "transact data 0");
    ok(writer, "rest");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        ON_TWO_HOSTS(a_guard_is_gone_after_its_transfer),
        ON_TWO_HOSTS(own_locks_stay_as_they_were),
        ON_TWO_HOSTS_WITH(own_description_locks_do_not_stop_io, "OFD",
                          "fcntl data F_OFD_SETLK F_WRLCK 100 100"),
        ON_TWO_HOSTS_WITH(own_description_locks_do_not_stop_io, "flock", "flock data LOCK_EX"),
        ON_TWO_HOSTS(a_write_under_ones_own_shared_lock_waits_for_other_sharers),
        ON_TWO_HOSTS(a_waiting_thread_holds_up_nobody),
        ON_TWO_HOSTS(other_threads_guards_never_lift_or_weaken_a_lock),
        ON_TWO_HOSTS(a_guard_fails_no_request_of_its_own_registry),
        ON_TWO_HOSTS(a_guard_fails_no_transfer_of_its_own_registry),
        ON_TWO_HOSTS(appends_from_both_hosts_lose_nothing),
        ON_TWO_HOSTS_WITH(no_write_gets_inside_the_other_hosts_lock, "reads", "pread data 0 8"),
        ON_TWO_HOSTS_WITH(no_write_gets_inside_the_other_hosts_lock, "unlocks",
                          "lockf data F_ULOCK 0 0"),
        ON_TWO_HOSTS_WITH(no_write_gets_inside_the_other_hosts_lock, "closes", "visit there"),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
