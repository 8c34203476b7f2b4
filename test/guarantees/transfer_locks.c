/* From the check to the end of its system call, a transfer keeps the kernel's other lockers out. */
#include "rivals.h"
#include "tracing.h"

#include <sys/syscall.h>

#define CHECKING "kernel=check"

static struct puppet *outsider(void)
{
    struct puppet *who = puppet_as(.outside = true);
    ok(who, "open data data O_RDWR");
    return who;
}

#define cannot_lock(who, byte) fails(who, EAGAIN, "fcntl data F_SETLK F_WRLCK %d 1", byte)

struct rivalry {
    const char *truncation;
    long call;
    const char *rival;
};

static const struct rivalry truncate_and_close = {"truncate data 100", SYS_truncate, "close spare"},
                            truncate_and_read = {"truncate data 100", SYS_truncate,
                                                 "pread data 150 3"},
                            open_and_unlock = {"open new data O_WRONLY|O_TRUNC", SYS_openat,
                                               "fcntl data F_SETLK F_UNLCK 0 0"};

/* The other thread arrives while the truncation is looking for a descriptor to borrow. */
TEST(a_truncation_by_name_is_guarded_beside_another_thread)
{
    const struct rivalry *row = *state;
    struct puppet *locker = outsider(), *truncator = hostile(CHECKING);
    ok(truncator, "dup spare data");
    ok(truncator, "fcntl data F_SETLK F_WRLCK 0 1");
    struct puppet *rival = thread_of(truncator);
    begin_held(truncator, row->truncation);
    hold_at_next_of(truncator, SYS_getdents64);
    begin_held(rival, row->rival);
    hold_at_next_of(rival, NAP, SYS_pread64);

    hold_at_next_of(truncator, row->call);
    cannot_lock(locker, 500);
    let_go(truncator);
    resumes(truncator);
    let_go(rival);
    resumes(rival);
}

/* With no descriptor to borrow, the library opens one, and has to close it. */
TEST(a_truncation_by_name_lifts_no_other_threads_transfer_lock)
{
    struct puppet *locker = outsider(), *truncator = hostile(CHECKING);
    ok(truncator, "close data");
    struct puppet *writer = thread_of(truncator);
    begin_held(truncator, "truncate data 500");
    hold_at_next_of(truncator, SYS_truncate);
    ok(writer, "open data data O_RDWR");
    begin_held(writer, "pwrite data 0 new");
    bool has_waited = hold_at_next_of(writer, NAP, SYS_pwrite64) == NAP;
    let_go(truncator);
    resumes(truncator);

    if (has_waited)
        hold_at_next_transfer(writer);
    cannot_lock(locker, 0);
    let_go(writer);
    resumes(writer);
}

#define SPAWN SYS_clone, SYS_clone3

TEST(a_spawns_second_truncation_is_guarded_beside_a_reader)
{
    struct puppet *locker = outsider(), *reader = hostile(CHECKING), *parent = hostile(CHECKING);
    make_file("first", PLAIN);
    begin_held(reader, "pread data 0 10");
    hold_at_next_transfer(reader);
    begin_held(parent, "spawn_into first data");
    bool has_waited = hold_at_next_of(parent, NAP, SPAWN) == NAP;
    let_go(reader);
    resumes(reader);

    if (has_waited)
        hold_at_next_of(parent, SPAWN);
    cannot_lock(locker, 500);
    let_go(parent);
    resumes(parent);
}

TEST(a_copy_within_one_file_is_guarded_on_both_sides)
{
    struct puppet *locker = outsider(), *copier = hostile(CHECKING);
    ok(copier, "seek data 500");
    begin_held(copier, "sendfile data data 10");
    hold_at_next_use(copier, SYS_sendfile);
    cannot_lock(locker, 0);
    cannot_lock(locker, 500);
    let_go(copier);
    resumes(copier);
}

/* Its holder could then write there, and the truncation would take those bytes away. */
TEST(a_shared_lock_past_the_end_cannot_turn_exclusive_during_a_truncation)
{
    struct puppet *locker = outsider(), *truncator = hostile(CHECKING);
    ok(locker, "fcntl data F_SETLK F_RDLCK %d 10", 2 * DATA_SIZE);
    begin_held(truncator, "ftruncate data 100");
    hold_at_next_use(truncator, SYS_ftruncate);
    cannot_lock(locker, 2 * DATA_SIZE);
    let_go(truncator);
    resumes(truncator);
    ok(locker, "fcntl data F_SETLK F_WRLCK 0 0");
}

#define BESIDE(row)                                                                                \
    SCENARIO_WITH(a_truncation_by_name_is_guarded_beside_another_thread, #row, &(row))

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        BESIDE(truncate_and_close),
        BESIDE(truncate_and_read),
        BESIDE(open_and_unlock),
        SCENARIO(a_truncation_by_name_lifts_no_other_threads_transfer_lock),
        SCENARIO(a_spawns_second_truncation_is_guarded_beside_a_reader),
        SCENARIO(a_copy_within_one_file_is_guarded_on_both_sides),
        SCENARIO(a_shared_lock_past_the_end_cannot_turn_exclusive_during_a_truncation),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
