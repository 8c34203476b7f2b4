/* Nobody starves: not a sleeping transfer, not a holder, and not a bystander. */
#include "rivals.h"
#include "tracing.h"

#define TURNS 5
#define POLLERS 4
#define TRIES 500
#define MORE_THAN_A_SOCKET_HOLDS (16 << 20)

/* The state is a word for the puppet's "relock". */
#define EACH_RELOCK(test)                                                                          \
    WITH(test, "F_SETLKW"), WITH(test, "F_SETLK"), WITH(test, "F_OFD_SETLKW"), WITH(test, "flock")

static struct puppet *relocker(const char *how)
{
    set_mode("data", MARKED);
    struct puppet *holder = hostile(NULL);
    ok(holder, "relock data %s old", how);
    return holder;
}

TEST(a_sleeping_write_goes_between_an_unlock_and_the_next_lock)
{
    const char *how = *state;
    struct puppet *holder = relocker(how), *writer = hostile(NULL);
    for (int turn = 0; turn < TURNS; turn++) {
        waits(writer, "pwrite data 0 new");
        gives(holder, "new", "relock data %s old", how);
        resumes(writer);
    }
}

TEST(so_does_every_sleeping_read)
{
    const char *how = *state;
    struct puppet *holder = relocker(how), *readers[] = {hostile(NULL), hostile(NULL)};
    for (int turn = 0; turn < TURNS; turn++) {
        ok(holder, "pwrite data 0 one");
        for (size_t i = 0; i < COUNT(readers); i++)
            waits(readers[i], "pread data 0 3");
        ok(holder, "relock data %s two", how);
        for (size_t i = 0; i < COUNT(readers); i++)
            resumes_with(readers[i], "one");
    }
}

TEST(a_sleeping_write_goes_before_a_request_that_came_later)
{
    struct puppet *holder = hostile(NULL), *writer = hostile(NULL), *next = hostile(NULL);
    ok(holder, "lockf data F_LOCK 0 10");
    for (int turn = 0; turn < TURNS; turn++) {
        waits(writer, "pwrite data 0 %d", turn);
        waits(next, "lockf data F_LOCK 0 10");
        ok(holder, "lockf data F_ULOCK 0 10");
        resumes(next);
        gives(next, text_of("%d", turn), "pread data 0 1");
        resumes(writer);
        struct puppet *previous = holder;
        holder = next;
        next = previous;
    }
}

TEST(a_sleeper_that_cannot_take_its_turn_does_not_keep_the_holder_out)
{
    const int signals[] = {SIGSTOP, SIGKILL};
    struct puppet *holder = relocker("F_SETLKW");
    for (size_t i = 0; i < COUNT(signals); i++) {
        struct puppet *writer = hostile(NULL);
        waits(writer, "pwrite data 0 new");
        assert_return_code(kill(writer->pid, signals[i]), errno);
        for (int64_t began = clock_ms(); !strchr("TZ", thread_state(writer->pid));)
            assert_true(still_patient(began));
        gives(holder, "old", "relock data F_SETLKW old");
        killed(writer);
    }
}

/* The transfer is made at each step of a request that is bound to fail, and then beside many. */
static void passes_failing_requests(const struct lock *lock, struct puppet *who,
                                    const char *transfer)
{
    const char *request = text_of("%s data %s", lock->call, lock->attempt);
    struct puppet *pollers[POLLERS];
    for (int i = 0; i < POLLERS; i++)
        pollers[i] = hostile(NULL);
    for (begin_held(pollers[0], request); hold_at_next_call(pollers[0]);)
        ok(who, "%s", transfer);
    let_go(pollers[0]);
    resumes_failing(pollers[0], EAGAIN);

    ok(who, "busy %s", transfer);
    for (int i = 0; i < POLLERS; i++)
        begin(pollers[i], "insist %d %s", TRIES, request);
    for (int i = 0; i < POLLERS; i++)
        resumes_failing(pollers[i], EAGAIN);
    ok(who, "rest");
}

TEST(requests_that_keep_failing_never_stop_the_holder)
{
    const struct lock *lock = *state;
    set_mode("data", MARKED);
    struct puppet *holder = impatient(NULL);
    ok(holder, "%s data %s", lock->call, lock->exclusive);
    passes_failing_requests(lock, holder, "pwrite data 0 x");
}

TEST(nor_a_read_that_the_lock_allows)
{
    const struct lock *lock = *state;
    set_mode("data", MARKED);
    ok(hostile(NULL), "%s data %s", lock->call, lock->shared);
    passes_failing_requests(lock, impatient(NULL), "pread data 0 1");
}

TEST(a_request_that_waits_for_a_slow_sendfile_stops_nobody)
{
    assert_return_code(truncate("data", MORE_THAN_A_SOCKET_HOLDS), errno);
    struct puppet *peer = hostile(NULL), *locker = hostile(NULL), *reader = hostile(NULL);
    ok(peer, "ignore %d", SIGPIPE);
    ok(peer, "socketpair near far");
    struct puppet *sender = forked(peer);
    ok(sender, "close far");
    begin(sender, "sendfile near data %d", MORE_THAN_A_SOCKET_HOLDS);
    ok(peer, "read far 10");
    assert_false(has_returned(sender));

    /* The bytes have been sent, so the lock may as well be granted at once. */
    begin(locker, "%s", (const char *)*state);
    has_returned(locker);
    begin(reader, "pread data 0 3");
    if (first_to_return(reader, locker) == reader) {
        resumes_with(reader, "...");
        ok(peer, "close far");
        resumes(locker);
        return;
    }
    resumes(locker);
    ok(locker, "close data");
    resumes_with(reader, "...");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        EACH_RELOCK(a_sleeping_write_goes_between_an_unlock_and_the_next_lock),
        EACH_RELOCK(so_does_every_sleeping_read),
        SCENARIO(a_sleeping_write_goes_before_a_request_that_came_later),
        SCENARIO(a_sleeper_that_cannot_take_its_turn_does_not_keep_the_holder_out),
        BOTH_KINDS(requests_that_keep_failing_never_stop_the_holder),
        BOTH_KINDS(nor_a_read_that_the_lock_allows),
        WITH(a_request_that_waits_for_a_slow_sendfile_stops_nobody, "lockf data F_LOCK 0 10"),
        WITH(a_request_that_waits_for_a_slow_sendfile_stops_nobody, "locking data LK_LOCK 0 0"),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
