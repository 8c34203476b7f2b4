/* Whatever has happened to the registry: no crash, no endless loop, and one clear message. */
#include "inspector.h"

#include "support/trial.h"

#include <inttypes.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/wait.h>

#define DAMAGES_IN_CI 40

static void make_registry(void)
{
    inspector_attach();
    inspector_detach();
}

static void overwrite(off_t offset, uint32_t value)
{
    int fd = open(REGISTRY_FILE, O_WRONLY | O_CLOEXEC);
    assert_int_equal(pwrite(fd, &value, sizeof value, offset), sizeof value);
    close(fd);
}

static void is_refused_because(const char *reason)
{
    struct puppet *a = puppet();
    fails(a, ENOLCK, "locking data LK_LOCK 0 10");
    fails(a, ENOLCK, "fcntl data F_SETLK F_RDLCK 0 10");
    gives(a, "...", "pread data 0 3");
    said_once(reason);
    said_once(text_of("%s/registry", scene_directory()));
}

static void a_new_one_works(void)
{
    unlink(REGISTRY_FILE);
    ok(puppet(), "locking data LK_LOCK 500 10");
    fails(puppet_with("wait=0"), EAGAIN, "pread data 500 1");
}

static void truncated_to(void **state)
{
    make_registry();
    assert_int_equal(truncate(REGISTRY_FILE, *(const off_t *)*state), 0);
    is_refused_because("truncated");
    a_new_one_works();
}

static void truncated_between_start_and_first_use(void **state)
{
    (void)state;
    struct puppet *a = puppet();
    assert_int_equal(truncate(REGISTRY_FILE, 4096), 0);
    fails(a, ENOLCK, "locking data LK_LOCK 0 10");
    said_once("truncated");
}

struct bad_header {
    off_t offset;
    uint32_t value;
    const char *reason;
};

static void header_has(void **state)
{
    const struct bad_header *header = *state;
    make_registry();
    overwrite(header->offset, header->value);
    is_refused_because(header->reason);
    a_new_one_works();
}

static void a_pipe_in_its_place(void **state)
{
    (void)state;
    assert_int_equal(mkdir("registry", 0700) | mkfifo(REGISTRY_FILE, 0600), 0);
    is_refused_because("not a regular file");
    a_new_one_works();
}

static void deleted_while_in_use(void **state)
{
    (void)state;
    struct puppet *a = puppet(), *b = puppet_with("wait=0");
    ok(a, "locking data LK_LOCK 0 10");
    ok(b, "pread data 10 1");
    assert_int_equal(unlink(REGISTRY_FILE), 0);

    /* It looks for the file a hundred times a second. */
    int error;
    for (int64_t began = clock_ms();
         (error = outcome_of(begin(a, "locking data LK_LOCK 0 10")).error) == 0;)
        assert_true(still_patient(began));
    assert_int_equal(error, ENOLCK);
    fails(a, ENOLCK, "locking data LK_LOCK 20 10");
    said_once("deleted while in use");

    fails(b, EAGAIN, "pread data 0 1");
    fails(puppet(), EACCES, "locking data LK_NBLCK 0 10");
    ok(a, "locking data LK_UNLCK 0 10");
    ok(b, "pread data 0 1");
    a_new_one_works();
}

static void made_on_a_full_file_system(void **state)
{
    (void)state;
    mount_for_registry("size=1m");
    fill_file_system("registry/filler");
    is_refused_because("no space left on device");
    assert_int_equal(unlink("registry/filler"), 0);
    a_new_one_works();
}

static void on_a_read_only_file_system(void **state)
{
    mount_for_registry("size=1m");
    if (*state)
        make_registry();
    assert_int_equal(mount(NULL, "registry", NULL, MS_REMOUNT | MS_RDONLY, NULL), 0);
    is_refused_because(*state ? "may only read the registry" : "read-only file system");
}

/* Damage at a random place of the sparse file would hardly ever touch anything in use. */
static void damage_something(struct dice *dice, const struct census *census)
{
    struct registry_file *file = registry.file;
    struct stat data;
    assert_int_equal(stat("data", &data), 0);
    uint32_t node = 1;
    for (int i = 0; i < 100 && (i == 0 || file->makers[node] == 0); i++)
        node = (uint32_t)roll(dice, (int)census->nodes_used);

    const struct {
        void *start;
        size_t size;
    } parts[] = {
        {(char *)&file->header + offsetof(struct header, processes_used), 128},
        {(void *)file->sleepers, 8},
        {(void *)&file->buckets[bucket_of(file_of(&data))], 8},
        {(void *)file->watchers, sizeof file->watchers[0]},
        {file->processes, 4 * sizeof *file->processes},
        {file->slots, 4 * sizeof *file->slots},
        {(void *)&file->makers[node], 8},
        {&file->nodes[node], sizeof *file->nodes},
    };
    /* Nodes get more than their share. */
    size_t part = (size_t)roll(dice, 3 * COUNT(parts));
    part = part < COUNT(parts) ? part : COUNT(parts) - 1;
    uint32_t *word = (uint32_t *)parts[part].start + roll(dice, (int)parts[part].size / 4);
    const uint32_t values[] = {0, UINT32_MAX, *word ^ 1U << roll(dice, 32),
                               (uint32_t)roll(dice, 64), (uint32_t)dice_bits(dice)};
    *word = values[roll(dice, COUNT(values))];
}

static void take_locks(struct puppet *holder, int first)
{
    for (int i = 0; i < 12; i++)
        ok(holder, "locking data %s %d 5", i % 2 ? "LK_LOCK" : "LK_RLCK", first + 80 * i);
}

/* Returns whether it noticed. */
static bool survives_damage(uint64_t round, const char *settings)
{
    inspector_attach();
    struct puppet *living = puppet_with(settings), *dead = puppet_with(settings);
    take_locks(living, 0);
    take_locks(dead, 40);
    ok(dead, "fcntl data F_OFD_SETLK F_RDLCK 20 5");
    killed(dead);

    struct dice dice = trial_dice(round);
    struct census census = registry_is_whole();
    for (int count = 1 << roll(&dice, 6); count > 0; count--)
        damage_something(&dice, &census);

    /* One process arrives after the damage, and the other was there before it. */
    pid_t newcomer = workload(settings, "exercise", (long)round, "/dev/null");
    int status = -1;
    for (int64_t began = clock_ms(); waitpid(newcomer, &status, WNOHANG) == 0;)
        if (!still_patient(began))
            fail_at(HERE, "round %" PRIu64 ": the newcomer is stuck", round);
    if (status != 0)
        fail_at(HERE, "round %" PRIu64 ": the newcomer ended with status %#x", round, status);
    bool has_noticed = strstr(file_text("stderr"), "damaged");
    if (has_noticed)
        said_once("damaged");

    static const char *const commands[] = {"pwrite data 40 x", "fcntl data F_GETLK F_WRLCK 0 0",
                                           "locking data LK_UNLCK 82 1",
                                           "locking data LK_NBLCK 0 900", "close data"};
    for (size_t i = 0; i < COUNT(commands); i++)
        outcome_of(begin(living, "%s", commands[i]));
    return has_noticed;
}

static void random_damage(void **state)
{
    uint64_t rounds = trial_rounds(DAMAGES_IN_CI);
    uint64_t noticed = 0;
    for (uint64_t round = 0; round < rounds; round++) {
        noticed += survives_damage(round, round % 2 ? "wait=0 kernel=off" : "wait=0");
        assert_int_equal(inspector_teardown(state) | scene_setup(state), 0);
    }
    print_message("%" PRIu64 " damaged registries, %" PRIu64 " of them reported\n", rounds,
                  noticed);
    assert_true(noticed > 0);
}

#define HEADER_WITH(field, value, reason)                                                          \
    (&(const struct bad_header){offsetof(struct header, field), value, reason})

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        INSPECTION_WITH(truncated_to, "nothing", &(off_t){0}),
        INSPECTION_WITH(truncated_to, "half a header", &(off_t){20}),
        INSPECTION_WITH(truncated_to, "one byte less", &(off_t){sizeof(struct registry_file) - 1}),
        INSPECTION(truncated_between_start_and_first_use),
        INSPECTION_WITH(header_has, "another format",
                        HEADER_WITH(format, REGISTRY_FORMAT + 1, "another format version")),
        INSPECTION_WITH(header_has, "no magic number", HEADER_WITH(magic, 0, "not a registry")),
        INSPECTION_WITH(header_has, "too many nodes",
                        HEADER_WITH(nodes_used, UINT32_MAX, "damaged")),
        INSPECTION(a_pipe_in_its_place),
        INSPECTION(deleted_while_in_use),
        INSPECTION(made_on_a_full_file_system),
        INSPECTION_WITH(on_a_read_only_file_system, "not yet made", NULL),
        INSPECTION_WITH(on_a_read_only_file_system, "already made", "made"),
        INSPECTION(random_damage),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
