/* Programs that take locks of their own must stay correct. */
#include "support/scenario.h"

#include <stdlib.h>

#define WRITERS 4
#define UPDATES 50

/* Each update reads the counter and writes it back, in one transaction. */
#define SQLITE_WRITER                                                                              \
    "until [ -e go ]; do sleep 0.01; done;"                                                        \
    "{ echo '.timeout 20000'; echo 'PRAGMA synchronous = OFF;';"                                   \
    "  yes 'BEGIN IMMEDIATE; UPDATE counter SET n = n + 1; COMMIT; SELECT n FROM counter;' |"      \
    "  head -n %d; } | sqlite3 -bail db"

static void sqlite_loses_no_update(void **state)
{
    const char *journal = *state;
    program_ends(shell(text_of("sqlite3 db 'PRAGMA journal_mode = %s; CREATE TABLE counter(n);"
                               "INSERT INTO counter VALUES (0)'",
                               journal)),
                 0, text_of("%s\n", journal));

    struct program *writers[WRITERS];
    for (int i = 0; i < WRITERS; i++)
        writers[i] = shell_as(text_of(SQLITE_WRITER, UPDATES), .outside = i == 0);
    make_file("go", PLAIN);
    for (int i = 0; i < WRITERS; i++)
        program_ends(writers[i], 0, NULL);

    program_ends(shell("sqlite3 db 'SELECT n FROM counter; PRAGMA integrity_check'"), 0,
                 text_of("%d\nok\n", WRITERS * UPDATES));
    assert_true(log_has(0, "lock", 0));
}

static void cobol_file_open_for_update_holds_off_cat(void **state)
{
    (void)state;
    if (system("command -v cobc >/dev/null") != 0)
        skip();
    program_ends(shell_as("cobc -x -free -o update \"$SOURCE_ROOT/test/programs/update.cob\" &&"
                          "printf old >ledger && mkfifo opened proceed",
                          .outside = true),
                 0, "");
    struct program *update = shell("./update 1<>opened 0<>proceed");
    program_ends(shell("head -n 1 opened"), 0, "open\n");

    struct program *cat = shell("cat ledger");
    program_waits(cat);
    program_ends(shell("echo >proceed"), 0, "");
    program_ends(update, 0, "");
    program_ends(cat, 0, "new");
}

static void git_commits_packs_and_clones(void **state)
{
    (void)state;
    program_ends(shell("set -e; export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1;"
                       "git init -q first; cp -R \"$SOURCE_ROOT/src\" first; cd first; git add .;"
                       "git -c user.name=test -c user.email=test@localhost commit -qm Begin;"
                       "git gc -q; git clone -q --no-local . ../second; cd ../second;"
                       "git fsck --strict; diff -r src \"$SOURCE_ROOT/src\"; git log --format=%s"),
                 0, "Begin\n");
}

/* Meson locks its build directory. The library that comes out must then enforce a lock. */
static void this_project_builds_in_parallel(void **state)
{
    (void)state;
    program_ends(shell("meson setup build \"$SOURCE_ROOT\" -Dtests=disabled -Dbuildtype=plain"), 0,
                 NULL);
    /* In steps, because each program gets only so long to end. */
    static const char *const targets[] = {"libcore.a", ("libmandlock.so." MANDLOCK_VERSION),
                                          "libx.so"};
    for (size_t i = 0; i < COUNT(targets); i++)
        program_ends(shell(text_of("ninja -C build -j 4 src/%s", targets[i])), 0, NULL);

    struct puppet *a = puppet();
    ok(a, "locking data LK_LOCK 0 0");
    program_waits(
        shell_as("cat data", .library = text_of("%s/build/src/libmandlock.so", scene_directory())));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        SCENARIO_WITH(sqlite_loses_no_update, "rollback journal", "delete"),
        SCENARIO_WITH(sqlite_loses_no_update, "write-ahead log", "wal"),
        SCENARIO(cobol_file_open_for_update_holds_off_cat),
        SCENARIO(git_commits_packs_and_clones),
        SCENARIO(this_project_builds_in_parallel),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
