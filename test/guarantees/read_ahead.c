/* stdio fills its buffer with bytes that the program has not asked for. No lock on those stops it.
 */
#include "rivals.h"

#define CLERKS 4
#define UPDATES_EACH 500
#define RECORD_SIZE 16
#define BUFFERS_AWAY 20000

#define EACH_WAY(test)                                                                             \
    WITH(test, "fread"), WITH(test, "fgets"), WITH(test, "getc"), WITH(test, "fgetwc")

static struct puppet *with_stream(const char *settings)
{
    struct puppet *who = puppet_as(.binary = HOSTILE_PUPPET, .settings = settings);
    ok(who, "stream data data r+");
    return who;
}

static struct puppet *holder_of(int start, int length)
{
    struct puppet *holder = hostile(NULL);
    ok(holder, "lockf data F_TLOCK %d %d", start, length);
    return holder;
}

TEST(a_stream_reads_up_to_a_lock_and_then_waits_for_the_new_bytes)
{
    const char *way = *state;
    struct puppet *holder = holder_of(10, 3), *reader = with_stream(NULL);
    ok(holder, "pwrite data 10 ###");
    assert_int_equal(ok(reader, "get %s 10", way), 10);
    waits(reader, "get %s 4", way);
    ok(holder, "pwrite data 10 new");
    ok(holder, "close data");
    assert_int_equal(resumes_with(reader, "new."), 14);
}

TEST(a_request_that_reaches_into_a_lock_waits_and_is_not_cut_short)
{
    struct puppet *holder = holder_of(10, 3), *reader = with_stream(NULL);
    waits(reader, "get %s 11", (const char *)*state);
    ok(holder, "pwrite data 10 new");
    ok(holder, "close data");
    resumes_with(reader, ".......n");
}

TEST(a_refill_that_had_to_wait_still_reads_ahead)
{
    struct puppet *holder = holder_of(0, 3), *reader = with_stream(NULL);
    waits(reader, "get getc 1");
    ok(holder, "pwrite data 0 old");
    ok(holder, "lockf data F_ULOCK 0 3");
    resumes_with(reader, "o");
    ok(holder, "lockf data F_TLOCK 0 3");
    gives(reader, "ld", "get fread 2");
}

/* glibc's fseek reads from the start of the block that has the offset. */
TEST(a_seek_reads_a_record_between_two_locks)
{
    struct puppet *holder = holder_of(0, 16), *reader = with_stream(NULL);
    ok(holder, "lockf data F_TLOCK 20 0");
    ok(holder, "pwrite data 12 ####mine####");
    assert_int_equal(gives(reader, "mine", "get %s 4 16", (const char *)*state), 20);
}

TEST(a_seek_back_finds_no_bytes_that_were_locked_at_the_refill)
{
    struct puppet *holder = holder_of(0, 3), *reader = with_stream(NULL);
    ok(holder, "pwrite data 0 ###");
    gives(reader, "...", "get fread 3 16");
    waits(reader, "get fread 3 0");
    ok(holder, "pwrite data 0 new");
    ok(holder, "close data");
    resumes_with(reader, "new");
}

TEST(a_read_of_several_buffers_ends_at_the_edge_of_a_lock)
{
    struct puppet *holder = holder_of(BUFFERS_AWAY, 10), *reader = with_stream(NULL);
    ok(holder, "pwrite data %d the-edge###", BUFFERS_AWAY - 8);
    assert_int_equal(gives(reader, "the-edge", "get fread %d", BUFFERS_AWAY), BUFFERS_AWAY);
    waits(reader, "get fread 1");
}

TEST(a_stream_that_may_not_wait_is_refused_the_locked_bytes_alone)
{
    struct puppet *holder = holder_of(10, 3), *reader = with_stream(*state);
    if (!*state)
        ok(reader, "setfl data O_NONBLOCK");
    ok(reader, "get fread 10");
    fails(reader, EAGAIN, "get fread 1");
    ok(holder, "pwrite data 10 new");
    ok(holder, "close data");
    gives(reader, "new", "get fread 3");
}

TEST(a_stream_stops_short_of_an_ofd_lock_too)
{
    set_mode("data", MARKED);
    struct puppet *holder = hostile(NULL), *reader = with_stream(NULL);
    ok(holder, "fcntl data F_OFD_SETLK F_WRLCK 10 3");
    ok(reader, "get fread 10");
    waits(reader, "get fread 1");
    ok(holder, "close data");
    resumes(reader);
}

TEST(neighbours_read_their_own_locked_records)
{
    struct puppet *clerks[] = {with_stream(*state), with_stream(*state), with_stream(*state)};
    for (size_t i = 0; i < COUNT(clerks); i++)
        ok(clerks[i], "fcntl data F_SETLK F_WRLCK %zu %d", i * RECORD_SIZE, RECORD_SIZE);
    for (size_t i = 0; i < COUNT(clerks); i++)
        ok(clerks[i], "get fread %d %zu", RECORD_SIZE, i * RECORD_SIZE);
}

TEST(four_clerks_finish_every_update)
{
    struct puppet *clerks[CLERKS];
    for (int i = 0; i < CLERKS; i++)
        clerks[i] = with_stream(*state);
    for (int i = 0; i < CLERKS; i++)
        begin(clerks[i], "repeat %d update %d", UPDATES_EACH, i);
    for (int i = 0; i < CLERKS; i++)
        resumes(clerks[i]);
    const char *record = file_text("data");
    for (int i = 0; i < CLERKS; i++, record += RECORD_SIZE)
        assert_int_equal(strtol(record, NULL, 10), UPDATES_EACH);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        EACH_WAY(a_stream_reads_up_to_a_lock_and_then_waits_for_the_new_bytes),
        EACH_WAY(a_request_that_reaches_into_a_lock_waits_and_is_not_cut_short),
        EACH_WAY(a_seek_reads_a_record_between_two_locks),
        SCENARIO(a_seek_back_finds_no_bytes_that_were_locked_at_the_refill),
        SCENARIO(a_read_of_several_buffers_ends_at_the_edge_of_a_lock),
        SCENARIO(a_stream_that_may_not_wait_is_refused_the_locked_bytes_alone),
        WITH(a_stream_that_may_not_wait_is_refused_the_locked_bytes_alone, "wait=0"),
        SCENARIO(a_stream_stops_short_of_an_ofd_lock_too),
        IN_EACH_MODE(neighbours_read_their_own_locked_records),
        IN_EACH_MODE(four_clerks_finish_every_update),
        SCENARIO(a_refill_that_had_to_wait_still_reads_ahead),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
