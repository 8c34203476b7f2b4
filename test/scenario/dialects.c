/* Every cell of the table in docs/dialects.md. */
#include "probe.h"

enum enforced {
    NEVER,
    IF_MARKED,
    ALWAYS,
};

struct column {
    const char *settings;
    enum enforced records, ofd, flock;
    bool flock_meets_records;
    bool rlck_is_shared;
    bool restarts;
};

static const struct column in_default = {"", ALWAYS, IF_MARKED, IF_MARKED, false, false, true},
                           in_xenix = {"dialect=xenix", ALWAYS, IF_MARKED, IF_MARKED,
                                       false,           false,  true},
                           in_linux = {"dialect=linux", IF_MARKED, IF_MARKED, NEVER,
                                       false,           true,      true},
                           in_dgux = {"dialect=dgux", IF_MARKED, IF_MARKED, IF_MARKED,
                                      true,           false,     false},
                           in_freebsd = {"dialect=freebsd", NEVER, NEVER, NEVER, true, true, false},
                           in_ausam = {"dialect=ausam", NEVER, NEVER, NEVER, false, false, true};

#define EACH_DIALECT(test)                                                                         \
    SCENARIO_WITH(test, "default", &in_default), SCENARIO_WITH(test, "xenix", &in_xenix),          \
        SCENARIO_WITH(test, "linux", &in_linux), SCENARIO_WITH(test, "dgux", &in_dgux),            \
        SCENARIO_WITH(test, "freebsd", &in_freebsd), SCENARIO_WITH(test, "ausam", &in_ausam)

/* The probe runs in the default dialect: it is the holder's that counts. */
static void check_enforcement(const struct column *dialect, enum enforced when, const char *call,
                              const char *effect)
{
    struct puppet *holder = puppet_with(dialect->settings);
    set_mode("data", PLAIN);
    ok(holder, "%s", call);
    assert_access(when == ALWAYS ? effect : ".");
    set_mode("data", MARKED);
    assert_access(when == NEVER ? "." : effect);
    set_mode("data", MARKED | S_IXGRP);
    assert_access(when == ALWAYS ? effect : ".");
    exits(holder);
}

TEST(locking_is_always_enforced)
{
    check_enforcement(*state, ALWAYS, "locking data LK_LOCK 0 1", "X");
    check_enforcement(*state, ALWAYS, "locking data LK_RLCK 0 1", "r");
}

TEST(when_fcntl_and_lockf_are_enforced)
{
    const struct column *dialect = *state;
    check_enforcement(dialect, dialect->records, "fcntl data F_SETLK F_WRLCK 0 1", "X");
    check_enforcement(dialect, dialect->records, "fcntl data F_SETLKW F_RDLCK 0 1", "r");
    check_enforcement(dialect, dialect->records, "lockf data F_LOCK 0 1", "X");
}

TEST(when_ofd_locks_are_enforced)
{
    const struct column *dialect = *state;
    check_enforcement(dialect, dialect->ofd, "fcntl data F_OFD_SETLK F_WRLCK 0 1", "X");
    check_enforcement(dialect, dialect->ofd, "fcntl data F_OFD_SETLKW F_RDLCK 0 1", "r");
}

TEST(when_flock_is_enforced)
{
    const struct column *dialect = *state;
    check_enforcement(dialect, dialect->flock, "flock data LOCK_EX", "X");
    check_enforcement(dialect, dialect->flock, "flock data LOCK_SH", "r");
}

TEST(whether_flock_and_record_locks_conflict)
{
    const struct column *dialect = *state;
    int error = dialect->flock_meets_records ? EAGAIN : 0;
    struct puppet *a = puppet_with(dialect->settings), *b = puppet_with(dialect->settings);
    ok(a, "flock data LOCK_EX");
    resumes_failing(begin(b, "fcntl data F_SETLK F_WRLCK 500 1"), error);
    ok(a, "flock data LOCK_UN");
    ok(b, "fcntl data F_SETLK F_WRLCK 500 1");
    resumes_failing(begin(a, "flock data LOCK_EX|LOCK_NB"), error);
}

TEST(whether_lk_rlck_is_shared)
{
    const struct column *dialect = *state;
    struct puppet *a = puppet_with(dialect->settings), *b = puppet_with(dialect->settings);
    ok(a, "locking data LK_RLCK 0 2");
    resumes_failing(begin(b, "locking data LK_NBRLCK 0 1"), dialect->rlck_is_shared ? 0 : EACCES);
    resumes_failing(begin(b, "fcntl data F_SETLK F_RDLCK 1 1"),
                    dialect->rlck_is_shared ? 0 : EAGAIN);
    fails(b, EACCES, "locking data LK_NBLCK 0 1");
}

TEST(whether_sa_restart_resumes_a_sleep)
{
    const struct column *dialect = *state;
    const char *const calls[][2] = {
        {"locking data LK_LOCK 0 1", "pread data 0 1"},
        {"locking data LK_LOCK 0 1", "pwrite data 0 x"},
        {"locking data LK_LOCK 0 1", "locking data LK_LOCK 0 1"},
        {"lockf data F_LOCK 0 1", "lockf data F_LOCK 0 1"},
        {"fcntl data F_OFD_SETLK F_WRLCK 0 1", "fcntl data F_OFD_SETLKW F_WRLCK 0 1"},
        {"flock data LOCK_EX", "flock data LOCK_EX"},
    };
    struct puppet *a = puppet_with(dialect->settings), *b = puppet_with(dialect->settings);
    ok(b, "catch SIGUSR1 SA_RESTART");
    for (size_t i = 0; i < COUNT(calls); i++) {
        ok(a, "%s", calls[i][0]);
        waits(b, "%s", calls[i][1]);
        interrupt(b, SIGUSR1);
        if (dialect->restarts)
            still_waits(b);
        else
            resumes_failing(b, EINTR);
        ok(a, "close data");
        if (dialect->restarts)
            resumes(b);
        ok(b, "close data");
    }
}

TEST(ausam_calls_exist_and_are_enforced)
{
    const struct column *dialect = *state;
    struct puppet *a = puppet_with(dialect->settings);
    set_mode("data", MARKED);
    ok(a, "writelock data");
    assert_access("X");
    ok(a, "readlock data");
    assert_access("r");
    ok(a, "unlock");
    assert_access(".");
}

TEST(an_accessor_obeys_the_holders_dialect_and_not_its_own)
{
    const struct column *dialect = *state;
    struct puppet *b = puppet_with(text_of("%s wait=0", dialect->settings));
    ok(puppet_with("dialect=xenix"), "lockf data F_LOCK 0 1");
    ok(puppet_with("dialect=freebsd"), "lockf data F_LOCK 1 1");
    fails(b, EAGAIN, "pread data 0 1");
    ok(b, "pread data 1 1");
}

TEST(outside_freebsd_lockf_answers_as_the_c_library_does)
{
    const char *const calls[] = {"lockf data F_TEST 0 1",  "lockf data F_TEST 1 1",
                                 "lockf data F_TLOCK 0 1", "lockf data F_TLOCK 1 1",
                                 "lockf data 7 0 1",       "lockf in F_TLOCK 0 0"};
    struct puppet *holder = puppet_as(.outside = true), *plain = puppet_as(.outside = true);
    struct puppet *b = puppet_with(*state);
    ok(holder, "fcntl data F_SETLK F_WRLCK 0 1");
    ok(holder, "fcntl data F_SETLK F_RDLCK 1 1");
    ok(plain, "pipe out in");
    ok(b, "pipe out in");
    for (size_t i = 0; i < COUNT(calls); i++)
        resumes_failing(begin(b, "%s", calls[i]), outcome_of(begin(plain, "%s", calls[i])).error);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        EACH_DIALECT(locking_is_always_enforced),
        EACH_DIALECT(when_fcntl_and_lockf_are_enforced),
        EACH_DIALECT(when_ofd_locks_are_enforced),
        EACH_DIALECT(when_flock_is_enforced),
        EACH_DIALECT(whether_flock_and_record_locks_conflict),
        EACH_DIALECT(whether_lk_rlck_is_shared),
        EACH_DIALECT(whether_sa_restart_resumes_a_sleep),
        EACH_DIALECT(ausam_calls_exist_and_are_enforced),
        EACH_DIALECT(an_accessor_obeys_the_holders_dialect_and_not_its_own),
        WITH(outside_freebsd_lockf_answers_as_the_c_library_does, "dialect=xenix"),
        WITH(outside_freebsd_lockf_answers_as_the_c_library_does, "dialect=linux"),
        WITH(outside_freebsd_lockf_answers_as_the_c_library_does, "dialect=dgux"),
        WITH(outside_freebsd_lockf_answers_as_the_c_library_does, "dialect=ausam"),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
