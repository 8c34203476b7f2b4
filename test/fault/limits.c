/* The promised sizes are reached, and past a limit nothing is granted, lost or left unchecked. */
#include "inspector.h"

#include "registry/pool.h"
#include "support/trial.h"
#include "workload/workload.h"

#include <limits.h>
#include <string.h>
#include <sys/resource.h>

/* Without them, a crowd of processes or threads may run out of locks first. */
#define SPARE_NODES 2000

struct crowd {
    pid_t pid;
    long count;
    int lock_error;
    int write_error;
};

struct table {
    const char *command;
    long promised;
    void (*is_full)(struct puppet *holder, struct crowd crowd);
    int slots_withheld; /* in the long run, so that the system does not run out of pids first */
};

static struct crowd gather(const char *command, long wanted)
{
    int64_t began = clock_ms();
    struct crowd crowd = {.pid = workload("kernel=off wait=0", command, wanted, "report")};
    char *report = workload_report(crowd.pid, "report");
    crowd.count = strtol(report, &report, 10);
    crowd.lock_error = (int)strtol(report, &report, 10);
    crowd.write_error = (int)strtol(report, &report, 10);
    unlink("report");
    print_message("%ld %s in %d ms\n", crowd.count, command, (int)(clock_ms() - began));
    return crowd;
}

/* It comes before the crowd, and so has its place in the registry. */
static struct puppet *early_holder(void)
{
    struct puppet *holder = puppet_with("kernel=off wait=0 log=");
    ok(holder, "locking data LK_LOCK 0 100");
    return holder;
}

static void crowd_is_enforced(struct puppet *prober, struct crowd crowd)
{
    struct dice dice = trial_dice(0);
    for (int i = 0; i < 50; i++) {
        long member = i == 0 ? crowd.count - 1 : roll(&dice, (int)crowd.count);
        fails(prober, EAGAIN, "pread data %ld 1", CROWD_START + 2 * member);
        ok(prober, "pread data %ld 1", CROWD_START + 2 * member + 1);
    }
}

static void newcomer_was_refused(struct puppet *holder, struct crowd crowd)
{
    crowd_is_enforced(holder, crowd);
    assert_int_equal(crowd.lock_error, ENOLCK);
    assert_true(crowd.write_error == ENOLCK || crowd.write_error == EAGAIN);
    assert_int_equal(file_text("data")[0], '.');
}

static void there_is_no_place(struct puppet *holder, struct crowd crowd)
{
    newcomer_was_refused(holder, crowd);
    /* Each refused process says it. */
    assert_non_null(strstr(file_text("stderr"), "has no room"));
}

static void full_table_refuses_and_recovers(struct puppet *holder, struct crowd crowd)
{
    newcomer_was_refused(holder, crowd);
    fails(holder, ENOLCK, "locking data LK_LOCK 500 1");
    fails(holder, ENOLCK, "locking data LK_UNLCK 40 20");
    assert_string_equal(locks_of(holder->pid), "0-99x");
    ok(holder, "locking data LK_UNLCK 90 10");
    assert_int_equal(registry_is_whole().entries, crowd.count + 1);

    kill(crowd.pid, SIGKILL);
    await_death(HERE, crowd.pid);
    ok(holder, "locking data LK_UNLCK 40 20");
    assert_string_equal(locks_of(holder->pid), "0-39x 60-89x");
    sweep_leaves(2);
}

static void make_spare_nodes(const struct slot *slot)
{
    uint32_t nodes[SPARE_NODES];
    uint64_t maker = maker_name(slot_index(slot), 1);
    for (size_t i = 0; i < COUNT(nodes); i++)
        assert_int_not_equal(nodes[i] = pool_take(maker), 0);
    for (size_t i = 0; i < COUNT(nodes); i++)
        pool_free(nodes[i], maker);
}

static void a_full_file_system_limits(void **state)
{
    const struct table *table = *state;
    mount_for_registry("size=1m");
    struct puppet *holder = early_holder();
    make_spare_nodes(inspector_attach());
    fill_file_system("registry/filler");
    table->is_full(holder, gather(table->command, table->promised));
}

/* The long run goes on to the limit. */
static void there_is_room_for(void **state)
{
    const struct table *table = *state;
    bool is_long = trial_rounds(1) > 1;
    struct puppet *holder = early_holder();
    uint32_t token = inspector_attach()->process;
    for (int i = 0; is_long && i < table->slots_withheld; i++)
        assert_non_null(slot_take(token, 1));
    struct crowd crowd = gather(table->command, is_long ? LONG_MAX : table->promised);
    assert_true(crowd.count >= table->promised);
    crowd_is_enforced(holder, crowd);
    if (is_long)
        table->is_full(holder, crowd);
}

static void any_descriptor_number_is_checked(void **state)
{
    (void)state;
    /* Only a privileged user can raise the hard limit. */
    struct rlimit limit = {1 << 20, 1 << 20};
    if (setrlimit(RLIMIT_NOFILE, &limit) != 0) {
        getrlimit(RLIMIT_NOFILE, &limit);
        limit.rlim_cur = limit.rlim_max = limit.rlim_max < 1 << 20 ? limit.rlim_max : 1 << 20;
        assert_int_equal(setrlimit(RLIMIT_NOFILE, &limit), 0);
    }
    int highest = (int)limit.rlim_cur - 1;
    print_message("up to descriptor %d\n", highest);

    struct puppet *a = early_holder(), *b = puppet_with("kernel=off wait=0");
    const int numbers[] = {900, 1023, 1024, 32767, 32768, 65536, highest};
    for (size_t i = 0; i < COUNT(numbers); i++) {
        int fd = numbers[i] < highest ? numbers[i] : highest;
        ok(b, "dup2 data %d", fd);
        fails(b, EAGAIN, "pwrite %d 50 x", fd);
        ok(b, "locking %d LK_LOCK 200 10", fd);
        fails(a, EAGAIN, "pread data 200 1");
        ok(b, "close %d", fd);
        ok(a, "pread data 200 1");
    }
}

int main(int argc, char **argv)
{
    static const struct table locks = {"locks", 1000000, full_table_refuses_and_recovers, 0};
    static const struct table processes = {"processes", 4096, there_is_no_place, 0};
    static const struct table threads = {"threads", 16384, there_is_no_place, 16000};
    const struct CMUnitTest tests[] = {
        INSPECTION_WITH(there_is_room_for, "1000000 locks", &locks),
        INSPECTION_WITH(there_is_room_for, "4096 processes", &processes),
        INSPECTION_WITH(there_is_room_for, "16384 threads", &threads),
        INSPECTION(any_descriptor_number_is_checked),
        INSPECTION_WITH(a_full_file_system_limits, "locks", &locks),
        INSPECTION_WITH(a_full_file_system_limits, "processes", &processes),
        INSPECTION_WITH(a_full_file_system_limits, "threads", &threads),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
