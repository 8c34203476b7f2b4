/* Several users. Each test has a /run and a /dev/shm of its own, in a private mount namespace. */
#include "hostile/hostile.h"

#include <sched.h>
#include <string.h>
#include <sys/mount.h>

#define ANN 61001
#define BOB 61002
#define EVE 61003
#define CLERKS 61000
#define ANNS_DEFAULT "/dev/shm/mandlock-61001"

static void run_as_root(const char *script)
{
    program_ends(shell_as(script, .outside = true, .settings = "registry="), 0, NULL);
}

static void enter_a_new_machine(void)
{
    if (geteuid() != 0 || unshare(CLONE_NEWNS) != 0 ||
        mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
        mount("run", "/run", "tmpfs", 0, "mode=755") != 0 ||
        mount("shm", "/dev/shm", "tmpfs", 0, "mode=1777") != 0)
        skip();
    /* The build tree may be closed to the users. */
    run_as_root("cp '" HOSTILE_PUPPET "' /run/puppet && cp '" LIBRARY "' /run/library.so && "
                "touch log && chmod 666 log && chmod 755 . /run/puppet /run/library.so");
}

/* The user's groups are a private one and this one. The default registry needs no setting. */
static struct puppet *user(uid_t uid, gid_t group, const char *settings)
{
    struct puppet *who = puppet_as(.binary = "/run/puppet", .outside = true,
                                   .settings = text_of("registry= %s", settings));
    skip_if_forbidden(begin(who, "become %u %u", uid, group));
    ok(who, "setenv LD_PRELOAD /run/library.so");
    execs(who);
    who->logged = true;
    return who;
}

static void are_held_to_each_others_locks(struct puppet *a, struct puppet *b)
{
    holds_off(a, b);
    holds_off(b, a);
    ok(a, "lockf data F_LOCK 0 10");
    ok(b, "lockf data F_LOCK 10 10");
    waits(b, "pread data 0 3");
    fails(a, EDEADLK, "pwrite data 10 new");
    killed(a);
    resumes(b);
    assert_string_equal(file_text("stderr"), "");
}

static void init(const char *directory)
{
    run_as_root(text_of("'" MANDLOCK "' init --group %d %s", CLERKS, directory));
}

static void a_group_shares_the_registry_that_init_made(void **state)
{
    (void)state;
    enter_a_new_machine();
    init("");
    are_held_to_each_others_locks(user(ANN, CLERKS, "kernel=off"), user(BOB, CLERKS, "kernel=off"));
    assert_int_equal(access(ANNS_DEFAULT, F_OK), -1);
}

static void a_group_shares_a_registry_elsewhere(void **state)
{
    (void)state;
    enter_a_new_machine();
    init("/run/ledger");
    are_held_to_each_others_locks(user(ANN, CLERKS, "registry=/run/ledger"),
                                  user(BOB, CLERKS, "registry=/run/ledger"));
}

static void a_file_that_a_clerk_makes_anew_is_the_groups(void **state)
{
    (void)state;
    enter_a_new_machine();
    init("");
    assert_int_equal(unlink("/run/mandlock/registry"), 0);
    mode_t mask = umask(077);
    struct puppet *ann = user(ANN, CLERKS, "");
    umask(mask);
    are_held_to_each_others_locks(ann, user(BOB, CLERKS, ""));
}

static void the_groups_registry_is_closed_to_others(void **state)
{
    (void)state;
    enter_a_new_machine();
    init("");
    struct puppet *eve = user(EVE, EVE, "");
    fails(eve, EACCES, "open theirs /run/mandlock/registry O_RDONLY");
    holds_off(eve, user(EVE, EVE, ""));
    fails(user(EVE, EVE, "registry=/run/mandlock"), ENOLCK, "lockf data F_TLOCK 0 10");
}

static void the_private_default_is_closed_to_others(void **state)
{
    (void)state;
    enter_a_new_machine();
    mode_t mask = umask(0);
    holds_off(user(ANN, CLERKS, ""), user(ANN, CLERKS, ""));
    umask(mask);
    struct puppet *bob = user(BOB, CLERKS, "");
    fails(bob, EACCES, "open hers " ANNS_DEFAULT "/registry O_RDONLY");
    fails(bob, EACCES, "creat planted " ANNS_DEFAULT "/planted");
}

/* The row plants $name, where the default would be. Links lead to a directory of the victim. */
static void a_planted_name_is_refused(void **state)
{
    enter_a_new_machine();
    run_as_root(text_of("name=%s; cd /dev/shm && mkdir -m 700 trap && chown %d trap && %s && "
                        "chown -h %d $name",
                        ANNS_DEFAULT, ANN, (const char *)*state, EVE));
    struct puppet *ann = user(ANN, CLERKS, "");
    fails(ann, ENOLCK, "lockf data F_TLOCK 0 10");
    fails(ann, ENOLCK, "locking data LK_LOCK 0 10");
    gives(ann, "...", "pread data 0 3");

    const char *said = file_text("stderr");
    assert_non_null(strstr(said, ANNS_DEFAULT));
    assert_ptr_equal(strchr(said, '\n'), said + strlen(said) - 1);
    assert_int_equal(access(ANNS_DEFAULT "/registry", F_OK), -1);
}

static void two_registries_exclude_each_others_locks(void **state)
{
    (void)state;
    enter_a_new_machine();
    struct puppet *ann = user(ANN, CLERKS, ""), *bob = user(BOB, CLERKS, "");
    ok(ann, "locking data LK_LOCK 0 10");
    fails(bob, EACCES, "locking data LK_NBLCK 5 10");
    gives(bob, "...", "pread data 10 3");
    fails(user(BOB, CLERKS, "wait=0"), EAGAIN, "pread data 0 3");
    fails(user(BOB, CLERKS, "kernel=check wait=0"), EAGAIN, "pread data 0 3");
    waits(bob, "locking data LK_LOCK 5 10");
    ok(ann, "close data");
    resumes(bob);
    fails(ann, EACCES, "locking data LK_NBLCK 5 1");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        SCENARIO(a_group_shares_the_registry_that_init_made),
        SCENARIO(a_group_shares_a_registry_elsewhere),
        SCENARIO(a_file_that_a_clerk_makes_anew_is_the_groups),
        SCENARIO(the_groups_registry_is_closed_to_others),
        SCENARIO(the_private_default_is_closed_to_others),
        SCENARIO_WITH(a_planted_name_is_refused, "open directory", "mkdir -m 777 $name"),
        SCENARIO_WITH(a_planted_name_is_refused, "closed directory", "mkdir -m 700 $name"),
        SCENARIO_WITH(a_planted_name_is_refused, "symbolic link", "ln -s trap $name"),
        SCENARIO_WITH(a_planted_name_is_refused, "dangling link", "ln -s trap/new $name"),
        SCENARIO_WITH(a_planted_name_is_refused, "file", "touch $name"),
        SCENARIO(two_registries_exclude_each_others_locks),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
