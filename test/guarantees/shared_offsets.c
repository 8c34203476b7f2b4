/* Transfers at a file offset that a relative can move. */
#include "rivals.h"
#include "tracing.h"

#define MIB (1 << 20)
#define REQUESTS 10

/* The child's write has been checked at offset 0 when the holder moves the offset into its lock. */
TEST(a_holder_cannot_move_a_relatives_write_into_its_lock)
{
    struct puppet *holder = impatient(NULL), *child = forked(holder);
    ok(holder, "fcntl data F_SETLK F_WRLCK 4 4");
    begin_held(child, "write data cccc");
    hold_at_next_transfer(child);
    has_returned(begin(holder, "%s", (const char *)*state));
    let_go(child);
    outcome_of(child);
    int error = outcome_of(holder).error;
    assert_true(error == 0 || error == EAGAIN);
    assert_null(memchr(file_text("data") + 4, 'c', 4));
}

TEST(a_holder_cannot_move_a_relatives_read_into_its_lock)
{
    struct puppet *holder = impatient(NULL), *child = forked(holder);
    ok(holder, "fcntl data F_SETLK F_WRLCK 4 4");
    ok(holder, "pwrite data 4 ####");
    begin_held(child, "read data 4");
    hold_at_next_transfer(child);
    has_returned(begin(holder, "%s", (const char *)*state));
    let_go(child);
    assert_null(strchr(outcome_of(child).text, '#'));
}

/* Here the lock is a third process's, and the one that moves the offset is a thread. */
TEST(a_thread_cannot_move_a_write_into_a_strangers_lock)
{
    struct puppet *holder = hostile(NULL), *writer = impatient(NULL), *mover = thread_of(writer);
    ok(holder, "fcntl data F_SETLK F_RDLCK 4 4");
    begin_held(writer, "write data cccc");
    hold_at_next_transfer(writer);
    has_returned(begin(mover, "%s", (const char *)*state));
    let_go(writer);
    outcome_of(writer);
    outcome_of(mover);
    assert_memory_equal(file_text("data") + 4, "....", 4);
}

TEST(a_locker_waits_only_for_the_call_that_was_in_flight)
{
    struct puppet *locker = hostile(NULL), *reader = forked(hostile(NULL));
    ok(reader, "seek data 500");
    begin_held(reader, "repeat 3 read data 10");
    hold_at_next_transfer(reader);
    begin(locker, "fcntl data F_SETLKW F_WRLCK 0 10");
    has_returned(locker);
    hold_at_next_transfer(reader);
    resumes(locker);
    let_go(reader);
    resumes(reader);
}

static void locks_beside(struct puppet *streamer, const char *direction, int end)
{
    struct puppet *locker = hostile(NULL);
    assert_return_code(truncate("data", end), errno);
    ok(streamer, "busy blocks %s data 4096 %d", direction, end);
    for (int request = 0; request < REQUESTS; request++) {
        ok(locker, "fcntl data F_SETLK F_WRLCK 0 10");
        ok(locker, "fcntl data F_SETLK F_UNLCK 0 10");
    }
    ok(streamer, "rest");
}

TEST(reading_through_a_duplicate_refuses_no_lock_on_other_bytes)
{
    struct puppet *reader = hostile(NULL);
    ok(reader, "dup data data");
    locks_beside(reader, "read", 64 * MIB);
}

TEST(writing_through_an_inherited_descriptor_refuses_no_lock_on_other_bytes)
{
    struct puppet *writer = forked(hostile(NULL));
    execs(writer);
    locks_beside(writer, "write", 16 * MIB);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        WITH(a_holder_cannot_move_a_relatives_write_into_its_lock, "write data hhhh"),
        WITH(a_holder_cannot_move_a_relatives_write_into_its_lock, "writev data hh"),
        WITH(a_holder_cannot_move_a_relatives_write_into_its_lock, "read data 4"),
        WITH(a_holder_cannot_move_a_relatives_write_into_its_lock, "seek data 4"),
        WITH(a_holder_cannot_move_a_relatives_read_into_its_lock, "write data hhhh"),
        WITH(a_holder_cannot_move_a_relatives_read_into_its_lock, "read data 4"),
        WITH(a_holder_cannot_move_a_relatives_read_into_its_lock, "seek data 4"),
        WITH(a_thread_cannot_move_a_write_into_a_strangers_lock, "write data tttt"),
        WITH(a_thread_cannot_move_a_write_into_a_strangers_lock, "read data 4"),
        WITH(a_thread_cannot_move_a_write_into_a_strangers_lock, "seek data 4"),
        SCENARIO(a_locker_waits_only_for_the_call_that_was_in_flight),
        SCENARIO(reading_through_a_duplicate_refuses_no_lock_on_other_bytes),
        SCENARIO(writing_through_an_inherited_descriptor_refuses_no_lock_on_other_bytes),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
