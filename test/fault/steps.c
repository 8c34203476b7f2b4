/* A victim is killed, or stopped and continued, at each step of each kind of change. */
#include "inspector.h"

#include "registry/owners.h"
#include "registry/sweep.h"

#include <poll.h>
#include <string.h>
#include <sys/wait.h>

/* The survivor holds bytes below and above the victim's, and works on the first ten. */
#define SURVIVOR_LOCKS "20-29x 40-49r 60-69x 900-909x"
#define SURVIVOR_ENTRIES 4
#define HELD "locking data LK_LOCK 100 100"
#define FREED "locking data LK_UNLCK 100 100"

struct change {
    const char *name;
    const char *before[3]; /* the victim's earlier commands */
    const char *command;
    const char *locks_after; /* NULL if the command ends the victim */
    const char *sleeper;     /* another process's command, which waits for the victim */

    void (*hinder)(void);
    const char *landmark; /* the step after which */
    void (*relent)(void); /* this lets the victim go on */
};

static struct slot *own_slot;
static struct puppet *survivor;
static char steps_reached[2048];

static void hold_the_bytes(void)
{
    ok(survivor, HELD);
}

static void free_the_bytes(void)
{
    ok(survivor, FREED);
}

static void begin_a_write(void)
{
    pretend_to_write(own_slot, (struct range){150, 159});
}

static void end_the_write(void)
{
    slot_clear(own_slot);
}

static void leave_a_dead_holder(void)
{
    struct puppet *holder = puppet();
    ok(holder, HELD);
    killed(holder);
}

static void leave_a_dead_flock(void)
{
    struct puppet *holder = puppet_with("enforce=all");
    ok(holder, "flock data LOCK_EX");
    killed(holder);
}

static void make_a_sweep_due(void)
{
    leave_a_dead_holder();
    registry.file->header.swept_at = 0;
}

/* As a change that was abandoned would, so the last sweep must return them. */
static void take_every_node(void)
{
    registry.file->header.swept_at = NODE_LIMIT;
    for (uint32_t index = 1; index < nodes_used(); index++) {
        if (registry.file->makers[index] == 0)
            registry.file->makers[index] = maker_name(SLOT_LIMIT - 1, 1);
    }
}

static const struct change changes[] = {
    {"the first lock", .command = HELD, "100-199x"},
    {"a merge",
     {HELD, "locking data LK_LOCK 300 100"},
     "locking data LK_LOCK 200 100",
     .locks_after = "100-399x"},
    {"a conversion",
     {HELD},
     "fcntl data F_SETLK F_RDLCK 140 20",
     "100-139x 140-159s 160-199x",
     .sleeper = "pread data 150 1"},
    {"a lock over several",
     {"locking data LK_RLCK 100 10", "locking data LK_RLCK 120 10", "locking data LK_RLCK 140 99"},
     HELD,
     .locks_after = "100-199x 200-238r"},
    {"an unlock", {HELD}, FREED, "", .sleeper = "pwrite data 150 x"},
    {"a centre unlock", {HELD}, "locking data LK_UNLCK 140 20", .locks_after = "100-139x 160-199x"},
    {"a close", {HELD, "locking data LK_LOCK 300 1"}, "close data", .locks_after = ""},
    {"an exec", {HELD, "flock data LOCK_SH"}, .command = "exec /bin/true"},
    {"moving the hidden descriptor", {HELD}, "dup2 0 900", .locks_after = "100-199x"},
    {"a flock", .command = "flock data LOCK_EX", "0-x"},
    {"a flock conversion", {"flock data LOCK_SH"}, "flock data LOCK_EX", .locks_after = "0-x"},
    {"an OFD lock", .command = "fcntl data F_OFD_SETLK F_WRLCK 100 100", "100-199x"},
    {"closing a duplicate",
     {"fcntl data F_OFD_SETLK F_WRLCK 100 100", "dup copy data"},
     "close data",
     .locks_after = ""},
    {"a pwrite", {"pread data 0 1"}, "pwrite data 100 x", .locks_after = ""},
    {"a write", {"read data 10", "read data 5"}, "write data x", .locks_after = ""},
    {"an append", {"open end data O_WRONLY|O_APPEND"}, "write end x", .locks_after = ""},
    {"a truncation", .command = "ftruncate data 950", ""},
    {"a read that sleeps", .command = "pread data 150 1", "", .hinder = hold_the_bytes,
     "about to sleep", free_the_bytes},
    {"a lock that sleeps", .command = HELD, "100-199x", .hinder = hold_the_bytes, "about to sleep",
     free_the_bytes},
    {"a lock behind a write", .command = HELD, "100-199x", .hinder = begin_a_write,
     "waiting for I/O", end_the_write},
    {"clearing a dead holder", .command = HELD, "100-199x", .hinder = leave_a_dead_holder},
    {"clearing a dead flock", .command = "pread data 150 1", "", .hinder = leave_a_dead_flock},
    {"a sweep", .command = "locking data LK_LOCK 300 1", "300-300x", .hinder = make_a_sweep_due},
    {"growing the pool", .command = HELD, "100-199x", .hinder = take_every_node},
};

static void note_step(const struct plan *plan)
{
    const char *name = text_of("\"%s\"", plan->struck_at);
    if (!strstr(steps_reached, name))
        strncat(steps_reached, name, sizeof steps_reached - strlen(steps_reached) - 1);
}

static bool has_finished(const struct change *change, const struct puppet *victim)
{
    if (!change->locks_after)
        return thread_state(victim->pid) == 'Z';
    return poll(&(struct pollfd){.fd = victim->channel, .events = POLLIN}, 1, 0) == 1;
}

static void let_it_run(const struct change *change, const struct puppet *victim, struct plan *plan)
{
    for (int64_t began = clock_ms(); !plan->has_struck && !has_finished(change, victim);) {
        if (atomic_exchange(&plan->passed_landmark, false))
            change->relent();
        if (!still_patient(began))
            fail_at(HERE, "`%s` did not return", change->command);
    }
}

/* The survivor never waits, so any delay is an error. */
static void others_go_on(const struct plan *plan)
{
    static const char *const commands[] = {"locking data LK_NBLCK 0 10", "pwrite data 0 ours",
                                           "pread data 0 4", "locking data LK_UNLCK 0 10"};
    for (size_t i = 0; i < COUNT(commands); i++) {
        if (outcome_of(begin(survivor, "%s", commands[i])).error)
            fail_at(HERE, "`%s` is refused beside a victim at \"%s\"", commands[i],
                    plan->struck_at);
    }
    registry_is_whole();
}

static void sweep_beside_the_victim(void)
{
    sweep(own_slot);
    registry_is_whole();
}

/* The kernel forgets a description lock without telling the registry; a user of the file does. */
static void clear_description_locks(void)
{
    set_mode("data", MARKED);
    ok(survivor, "pwrite data 100 x");
    ok(survivor, "pwrite data 100 x");
    set_mode("data", PLAIN);
}

/* False when the change has fewer steps. */
static bool strike_at(const struct change *change, int step, int signal, struct puppet *sleeper)
{
    struct plan *plan = fresh_plan();
    struct puppet *victim = victim_with(NULL);
    for (size_t i = 0; i < COUNT(change->before) && change->before[i]; i++)
        ok(victim, "%s", change->before[i]);
    if (change->hinder)
        change->hinder();
    if (change->sleeper)
        waits(sleeper, "%s", change->sleeper);

    strcpy(plan->landmark, change->landmark ? change->landmark : "");
    plan->signal = signal;
    plan->steps_left = step;
    let_it_run(change, begin(victim, "%s", change->command), plan);
    bool has_struck = atomic_exchange(&plan->has_struck, false);
    plan->steps_left = 0;
    note_step(plan);

    if (has_struck && signal == SIGSTOP) {
        await_stop(victim->pid);
        others_go_on(plan);
        sweep_beside_the_victim();
        kill(victim->pid, SIGCONT);
        let_it_run(change, victim, plan);
    }
    if (change->locks_after && (!has_struck || signal == SIGSTOP)) {
        resumes(victim);
        assert_string_equal(locks_of(victim->pid), change->locks_after);
    }

    killed(victim);
    if (change->relent)
        change->relent();
    if (change->sleeper)
        resumes(sleeper);
    others_go_on(plan);
    assert_string_equal(locks_of(survivor->pid), SURVIVOR_LOCKS);
    ok(survivor, "locking data LK_NBLCK 100 800");
    ok(survivor, "locking data LK_UNLCK 100 800");
    sweep_beside_the_victim();
    clear_description_locks();
    sweep_leaves(SURVIVOR_ENTRIES);
    return has_struck;
}

static void killed_or_stopped_in(void **state)
{
    const struct change *change = *state;
    own_slot = inspector_attach();
    survivor = puppet_with("wait=0 log=");
    ok(survivor, "locking data LK_LOCK 20 10");
    ok(survivor, "locking data LK_RLCK 40 10");
    ok(survivor, "locking data LK_LOCK 60 10");
    ok(survivor, "locking data LK_LOCK 900 10");
    struct puppet *sleeper = puppet();

    int steps = 0;
    while (strike_at(change, steps + 1, SIGKILL, sleeper) &&
           strike_at(change, steps + 1, SIGSTOP, sleeper))
        steps++;
    print_message("%d steps\n", steps);
    assert_true(steps > 0);
}

static void killed_or_stopped_while_making_the_registry(void **state)
{
    (void)state;
    const char *const argv[] = {"true", NULL};
    for (int trial = 0;; trial++) {
        const char *settings = text_of("kernel=off registry=made-%d", trial);
        struct plan *plan = fresh_plan();
        plan->signal = trial % 2 ? SIGSTOP : SIGKILL;
        plan->steps_left = 1 + trial / 2;
        pid_t maker =
            launch(&(struct launch){.settings = settings, .library = FAULTY_LIBRARY}, argv, "out");
        waitid(P_PID, (id_t)maker, &(siginfo_t){0}, WEXITED | WSTOPPED | WNOWAIT);
        if (!plan->has_struck)
            break;
        note_step(plan);

        program_ends(shell_as(text_of("ls -A made-%d | grep -vx registry", trial), .outside = true),
                     1, "");
        ok(puppet_with(settings), HELD);
        kill(maker, SIGCONT);
        await_death(HERE, maker);
        fails(puppet_with(text_of("%s wait=0", settings)), EAGAIN, "pread data 100 1");
    }
    assert_string_equal(unexpected_messages(), "");
}

static void a_sweep_that_is_killed_is_made_again(void **state)
{
    (void)state;
    inspector_attach();
    struct plan *plan = fresh_plan();
    struct puppet *victim = victim_with(NULL);
    take_every_node();
    registry.file->header.litter = 1;
    registry.file->header.swept_at = 0;
    *plan = (struct plan){.steps_left = 1, .signal = SIGKILL, .only = "entries swept"};
    await_death(HERE, begin(victim, HELD)->pid);

    registry.file->header.swept_at = 0;
    ok(puppet(), HELD);
    assert_int_equal(registry_is_whole().nodes_taken, 1);
}

static void every_step_in_the_sources_was_reached(void **state)
{
    (void)state;
    struct program *search =
        shell_as("grep -rho 'FAULT_POINT(\".*\")' '" SOURCE_DIRECTORY "' | grep -o '\".*\"'",
                 .outside = true);
    program_ends(search, 0, NULL);
    char *rest = file_text(search->output);
    for (const char *name; (name = strsep(&rest, "\n"));) {
        if (!strstr(steps_reached, name))
            fail_at(HERE, "no change in this file reaches the step %s", name);
    }
}

static void only_the_test_library_has_the_seam(void **state)
{
    (void)state;
    const char *search = "grep -ac -e fault_point -e 'change published' \"${LD_PRELOAD:?}\" >&2";
    program_ends(shell_as(search, .library = FAULTY_LIBRARY), 0, NULL);
    program_ends(shell(search), 1, NULL);
}

int main(int argc, char **argv)
{
    struct CMUnitTest tests[4 + COUNT(changes)] = {
        INSPECTION(only_the_test_library_has_the_seam),
        INSPECTION(killed_or_stopped_while_making_the_registry),
        INSPECTION(a_sweep_that_is_killed_is_made_again),
        [3 + COUNT(changes)] = INSPECTION(every_step_in_the_sources_was_reached),
    };
    for (size_t i = 0; i < COUNT(changes); i++)
        tests[3 + i] = (struct CMUnitTest){changes[i].name, killed_or_stopped_in, scene_setup,
                                           inspector_teardown, (void *)&changes[i]};
    return RUN_SCENARIOS(tests, argc, argv);
}
