/* Hosts that lose their descriptors, root directory or privileges, and numbers that come again. */
#include "hostile/hostile.h"

#include <string.h>
#include <sys/socket.h>

#define INODE_ATTEMPTS 20

/* For the commands that cut the line to the test too. */
#define after(who, ...) puppet_offspring(HERE, who, text_of(__VA_ARGS__))

static void losing_every_descriptor_ends_the_locks_and_no_more(void **state)
{
    struct puppet *a = hostile(NULL), *b = hostile(NULL);
    make_file("other", PLAIN);
    /* It will be standard error too. */
    ok(a, "seek other 0 SEEK_END");
    ok(a, "lockf data F_LOCK 0 10");
    waits(b, "pread data 0 3");
    a = after(a, "%s", (const char *)*state);
    resumes(b);

    ok(a, "open data data O_RDWR");
    holds_off(b, a);
    holds_off(a, b);
    /* The library must not have taken the host's file for its own. */
    gives(b, "none", "fcntl other F_GETLK F_WRLCK 0 0");
    assert_int_equal(strspn(file_text("other"), "."), DATA_SIZE);
}

static void losing_every_other_descriptor_keeps_the_locks(void **state)
{
    struct puppet *a = hostile("kernel=off"), *b = hostile("wait=0");
    make_file("other", PLAIN);
    ok(a, "lockf data F_LOCK 0 10");
    a = after(a, "%s data", (const char *)*state);
    fails(b, EAGAIN, "pread data 0 3");
    ok(a, "lockf data F_ULOCK 0 10");
    ok(b, "pread data 0 3");
}

/* Nothing then shows that the process lives, so others may pass. Lockers still may not. */
static void a_raw_close_of_the_registry_leaves_the_kernels_copy(void **state)
{
    (void)state;
    struct puppet *a = hostile(NULL), *b = hostile(NULL);
    ok(a, "lockf data F_LOCK 0 10");
    a = after(a, "close_all raw data");
    fails(b, EAGAIN, "lockf data F_TLOCK 0 1");
    holds_off(a, b);
}

static void a_process_that_has_not_joined_yet_survives_a_raw_close(void **state)
{
    (void)state;
    struct puppet *a = after(hostile(NULL), "close_all raw data"), *b = hostile(NULL);
    holds_off(b, a);
    holds_off(a, b);
}

static void covering_a_full_table_keeps_the_locks(void **state)
{
    (void)state;
    struct puppet *a = hostile("kernel=off"), *b = hostile("wait=0");
    make_file("other", PLAIN);
    ok(a, "lockf data F_LOCK 0 10");
    int first = (int)ok(a, "open other other O_RDWR") + 1;
    fails(a, EMFILE, "exhaust");
    for (int fd = first; fd < 1024; fd++)
        ok(a, "dup2 other %d", fd);
    fails(b, EAGAIN, "pread data 0 3");
    fails(a, EMFILE, "dup copy other");
}

static void no_lock_is_granted_when_the_registry_is_out_of_reach(void **state)
{
    (void)state;
    struct puppet *a = hostile("log="), *b = hostile(NULL);
    make_file("other", PLAIN);
    ok(a, "pread data 0 1");
    a = after(a, "cover_all raw other data");
    fails(a, EMFILE, "exhaust");
    fails(a, ENOLCK, "lockf data F_TLOCK 0 10");
    fails(a, ENOLCK, "in_children 1 lockf data F_TLOCK 0 10");
    gives(b, "none", "fcntl other F_GETLK F_WRLCK 0 0");

    ok(a, "close_range 100 110");
    holds_off(a, b);
}

static void undergo(struct puppet *who, const char *upheaval)
{
    if (strcmp(upheaval, "exhaust") == 0)
        fails(who, EMFILE, "exhaust");
    else
        skip_if_forbidden(begin(who, "%s", upheaval));
    /* It cannot open the log any more. */
    who->logged = false;
}

static void a_first_call_after_the_upheaval_takes_part(void **state)
{
    struct puppet *a = hostile(NULL), *b = hostile(NULL);
    undergo(a, *state);
    holds_off(b, a);
    holds_off(a, b);
    ok(b, "lockf data F_LOCK 0 10");
    fails(a, EAGAIN, "in_children 1 lockf data F_TLOCK 0 1");
    ok(a, "in_children 20 transact data 100");
}

static void locks_last_through_the_upheaval_and_end_at_close(void **state)
{
    struct puppet *a = hostile("kernel=off"), *b = hostile(NULL);
    ok(a, "lockf data F_LOCK 0 10");
    undergo(a, *state);
    waits(b, "pread data 0 3");
    ok(a, "close_range data data");
    resumes(b);
}

static void a_dead_holder_is_noticed_after_the_upheaval(void **state)
{
    struct puppet *a = hostile("kernel=off"), *b = hostile(NULL);
    ok(a, "lockf data F_LOCK 0 10");
    undergo(b, *state);
    waits(b, "pread data 0 3");
    killed(a);
    resumes(b);
}

static void an_inherited_flock_lets_its_sharer_through_after_the_upheaval(void **state)
{
    set_mode("data", MARKED);
    struct puppet *a = hostile("wait=0"), *stranger = hostile("wait=0");
    ok(a, "flock data LOCK_EX");
    struct puppet *child = forked(a);
    undergo(child, *state);
    undergo(stranger, *state);
    ok(child, "pread data 0 3");
    fails(stranger, EAGAIN, "pread data 0 3");
}

/* Such a child knows itself by another number than the test does, and logs that one. */
static struct puppet *forked_in_namespace(struct puppet *parent, pid_t own_number)
{
    struct puppet *child = forked(parent);
    assert_int_equal(child->pid, own_number);
    struct ucred peer;
    assert_int_equal(
        getsockopt(child->channel, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}), 0);
    child->pid = child->tid = peer.pid;
    child->logged = false;
    return child;
}

static struct puppet *first_of_a_namespace(const char *settings)
{
    struct puppet *parent = hostile(settings);
    skip_if_forbidden(begin(parent, "unshare_pids"));
    return forked_in_namespace(parent, 1);
}

static void holders_in_other_pid_namespaces_hold_until_they_die(void **state)
{
    struct puppet *a = first_of_a_namespace(*state), *b = first_of_a_namespace(*state);
    struct puppet *outer = hostile(*state);
    holds_off(a, b);
    holds_off(a, outer);
    holds_off(outer, b);

    ok(a, "lockf data F_LOCK 0 10");
    ok(b, "lockf data F_LOCK 10 10");
    assert_int_equal(gives(outer, "F_WRLCK 0 10", "fcntl data F_GETLK F_WRLCK 0 1"), a->pid);
    assert_int_equal(gives(b, "F_WRLCK 0 10", "fcntl data F_GETLK F_WRLCK 0 1"), 0);
    waits(b, "pread data 0 3");
    fails(a, EDEADLK, "pread data 10 3");
    killed(a);
    resumes(b);
}

static void a_reused_pid_inherits_no_lock(void **state)
{
    struct puppet *first = first_of_a_namespace(*state), *reader = hostile(*state);
    skip_if_forbidden(begin(first, "open last /proc/sys/kernel/ns_last_pid O_WRONLY"));
    struct puppet *holder = forked_in_namespace(first, 2);
    ok(holder, "lockf data F_LOCK 0 10");
    killed(holder);
    ok(first, "reap");

    skip_if_forbidden(begin(first, "write last 1"));
    struct puppet *namesake = forked_in_namespace(first, 2);
    ok(namesake, "lockf data F_LOCK 100 10");
    gives(reader, "...", "pread data 0 3");
    waits(reader, "pread data 100 3");
}

static ino_t inode_of(const char *path)
{
    struct stat status;
    assert_int_equal(stat(path, &status), 0);
    return status.st_ino;
}

static void close_it(struct puppet *holder)
{
    ok(holder, "lockf old F_LOCK 0 0");
    ok(holder, "close old");
}

static void die_with_it(struct puppet *holder)
{
    ok(holder, "lockf old F_LOCK 0 0");
    killed(holder);
}

/* The registry cannot tell that this close is the last, so its entry stays. */
static void close_a_shared_flock(struct puppet *holder)
{
    ok(holder, "flock old LOCK_EX");
    ok(holder, "dup copy old");
    ok(holder, "close old");
    ok(holder, "close copy");
}

static void a_reused_inode_inherits_no_lock(void **state)
{
    void (*lock_and_let_go)(struct puppet * holder) = (void (*)(struct puppet *)) * state;
    /* Another program may get the number first, and some file systems never reuse one. */
    for (int attempt = 0; attempt < INODE_ATTEMPTS; attempt++) {
        struct puppet *holder = hostile("kernel=off"), *writer = hostile("kernel=off wait=0");
        make_file("old", MARKED);
        ino_t inode = inode_of("old");
        lock_and_let_go(holder);
        assert_int_equal(unlink("old"), 0);
        const char *name = text_of("new%d", attempt);
        make_file(name, MARKED);
        if (inode_of(name) == inode) {
            ok(writer, "pwrite %s 0 new", name);
            ok(writer, "lockf %s F_TLOCK 0 0", name);
            return;
        }
    }
    skip();
}

#define AFTER_EACH_UPHEAVAL(test)                                                                  \
    SCENARIO_WITH(test, "chroot", "chroot ."), SCENARIO_WITH(test, "setuid", "become 65534"),      \
        SCENARIO_WITH(test, "EMFILE", "exhaust")

#define WAY(test, way) SCENARIO_WITH(test, way, way)
#define EACH_WRAPPED_WAY(test)                                                                     \
    WAY(test, "close_all close"), WAY(test, "close_all close_range"),                              \
        WAY(test, "close_all syscall"), WAY(test, "cover_all dup2 other"),                         \
        WAY(test, "cover_all syscall other")

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        EACH_WRAPPED_WAY(losing_every_descriptor_ends_the_locks_and_no_more),
        WAY(losing_every_descriptor_ends_the_locks_and_no_more, "close_all raw"),
        WAY(losing_every_descriptor_ends_the_locks_and_no_more, "cover_all raw other"),
        EACH_WRAPPED_WAY(losing_every_other_descriptor_keeps_the_locks),
        SCENARIO(covering_a_full_table_keeps_the_locks),
        SCENARIO(no_lock_is_granted_when_the_registry_is_out_of_reach),
        SCENARIO(a_raw_close_of_the_registry_leaves_the_kernels_copy),
        SCENARIO(a_process_that_has_not_joined_yet_survives_a_raw_close),
        AFTER_EACH_UPHEAVAL(a_first_call_after_the_upheaval_takes_part),
        AFTER_EACH_UPHEAVAL(locks_last_through_the_upheaval_and_end_at_close),
        AFTER_EACH_UPHEAVAL(a_dead_holder_is_noticed_after_the_upheaval),
        AFTER_EACH_UPHEAVAL(an_inherited_flock_lets_its_sharer_through_after_the_upheaval),
        IN_EACH_MODE(holders_in_other_pid_namespaces_hold_until_they_die),
        IN_EACH_MODE(a_reused_pid_inherits_no_lock),
        SCENARIO_WITH(a_reused_inode_inherits_no_lock, "close", close_it),
        SCENARIO_WITH(a_reused_inode_inherits_no_lock, "death", die_with_it),
        SCENARIO_WITH(a_reused_inode_inherits_no_lock, "flock", close_a_shared_flock),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
