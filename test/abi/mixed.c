/*
 * Processes of two ABIs in one registry. OTHER_PUPPET, OTHER_LIBRARY and, if it needs one,
 * OTHER_EMULATOR describe the one that is not this build's. The kernel is kept out of it.
 */
#include "support/scenario.h"

#include <inttypes.h>
#include <stdlib.h>

#define FOUR_GIB (INT64_C(1) << 32)
#define MANY 300

#define BOTH_WAYS(test)                                                                            \
    SCENARIO_WITH(test, "the other ABI holds", "other"), SCENARIO_WITH(test, "this one holds", NULL)

struct pair {
    struct puppet *holder, *rival;
};

static struct puppet *start(bool other)
{
    if (!other)
        return puppet_with("kernel=off");
    assert_non_null(getenv("OTHER_PUPPET"));
    return puppet_as(.settings = "kernel=off", .binary = getenv("OTHER_PUPPET"),
                     .library = getenv("OTHER_LIBRARY"), .emulator = getenv("OTHER_EMULATOR"));
}

/* The holder acts first, so each ABI has its turn at making the registry. */
static struct pair start_pair(void **state)
{
    struct puppet *holder = start(*state != NULL);
    ok(holder, "locking data LK_LOCK 100 100");
    return (struct pair){holder, start(*state == NULL)};
}

static void a_read_waits_and_gets_the_new_bytes(void **state)
{
    struct pair pair = start_pair(state);
    fails(pair.rival, EACCES, "locking data LK_NBLCK 199 1");
    gives(pair.rival, "...", "pread data 200 3");
    waits(pair.rival, "pread data 150 3");
    ok(pair.holder, "pwrite data 150 new");
    ok(pair.holder, "locking data LK_UNLCK 100 100");
    resumes_with(pair.rival, "new");
}

static void a_lock_past_4_gib_covers_its_own_bytes(void **state)
{
    struct pair pair = start_pair(state);
    int64_t start = FOUR_GIB + 500;
    ok(pair.holder, "fcntl data F_SETLK F_WRLCK %" PRId64 " 10", start);
    ok(pair.rival, "pwrite data 500 low");
    ok(pair.rival, "pwrite data %" PRId64 " end", start + 10);
    fails(pair.rival, EAGAIN, "fcntl data F_SETLK F_RDLCK %" PRId64 " 1", start + 9);
    ok(pair.rival, "seek data %" PRId64, start);
    waits(pair.rival, "read data 3");
    ok(pair.holder, "pwrite data %" PRId64 " far", start);
    ok(pair.holder, "locking data LK_UNLCK %" PRId64 " 10", start);
    resumes_with(pair.rival, "far");
}

static void a_death_wakes_the_sleeper(void **state)
{
    struct pair pair = start_pair(state);
    waits(pair.rival, "pwrite data 150 new");
    killed(pair.holder);
    resumes(pair.rival);
}

static void a_deadlock_is_found(void **state)
{
    struct pair pair = start_pair(state);
    ok(pair.rival, "locking data LK_LOCK 300 100");
    waits(pair.holder, "pread data 300 1");
    fails(pair.rival, EDEADLK, "locking data LK_LOCK 100 1");
}

static void both_edit_one_tree(void **state)
{
    struct pair pair = start_pair(state);
    struct puppet *turns[] = {pair.holder, pair.rival};
    for (int i = 0; i < MANY; i++)
        ok(turns[i % 2], "locking data LK_NBLCK %d 1", 1000 + i);
    for (int i = 0; i < MANY; i++)
        fails(turns[1 - i % 2], EACCES, "locking data LK_NBLCK %d 1", 1000 + i);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        BOTH_WAYS(a_read_waits_and_gets_the_new_bytes),
        BOTH_WAYS(a_lock_past_4_gib_covers_its_own_bytes),
        BOTH_WAYS(a_death_wakes_the_sleeper),
        BOTH_WAYS(a_deadlock_is_found),
        BOTH_WAYS(both_edit_one_tree),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
