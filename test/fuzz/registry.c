/*
 * The input is a list of steps, each of which damages the registry or uses it. Nothing may crash or
 * loop, and without damage every tree must stay in order.
 */
#include "fuzz.h"

#include "registry/deadlock.h"
#include "registry/sweep.h"
#include "unit/fixture.h"

#include <string.h>

#define FIRST_ENTRIES 24
#define NODES_DAMAGED 64

/* Bits of a verb. */
#define DAMAGES 0x80
#define ONE_BYTE_ONLY 0x40

struct step {
    uint8_t verb;
    uint8_t owner;
    uint8_t where;
    uint8_t size;
    uint8_t value[4];
};

static uint32_t tokens[OWNERS];

static struct lock lock_of(const struct step *step)
{
    struct range range = {step->where, step->size ? step->where + step->size - 1 : RANGE_MAX};
    struct lock lock = record_lock(0, range, STRENGTH_SHARED + step->value[0] % 3);
    lock.owner = tokens[step->owner % OWNERS];
    lock.file = file_number(step->value[1] & 1);
    lock.traits.kind = step->value[2] % 4;
    return lock;
}

static void damage(const struct step *step)
{
    struct registry_file *file = registry.file;
    const struct {
        void *start;
        size_t size;
    } parts[] = {
        {&file->nodes[step->where % NODES_DAMAGED], sizeof *file->nodes},
        {(void *)&file->makers[step->where % NODES_DAMAGED], sizeof *file->makers},
        {(void *)bucket_word(file_number(0)), sizeof *file->buckets},
        {&file->header, sizeof file->header},
        {&file->slots[step->where % OWNERS], sizeof *file->slots},
        {&file->processes[step->where % OWNERS], sizeof *file->processes},
        {(void *)file->sleepers, sizeof *file->sleepers},
    };
    /* Nodes get more than their share. */
    size_t part = step->owner % (2 * COUNT_OF(parts));
    part = part < COUNT_OF(parts) ? part : 0;
    size_t length = step->verb & ONE_BYTE_ONLY ? 1 : sizeof step->value;
    memcpy((char *)parts[part].start + step->size * length % parts[part].size, step->value, length);
    /* Scans of the whole pool are bounded, but would take all of the fuzzer's time. */
    if (nodes_used() > 4 * NODE_RESERVE)
        file->header.nodes_used = 4 * NODE_RESERVE;
}

static void sleep_on(struct slot *slot, const struct lock *lock)
{
    struct sleeper sleeper = {.slot = slot,
                              .process = lock->owner,
                              .file = lock->file,
                              .range = lock->range,
                              .action = ACTION_LOCK,
                              .traits = lock->traits,
                              .classes = CLASSES_ALL,
                              .ticket = segment_draw_ticket()};
    sleeper_post(&sleeper);
    struct cycle *cycle = deadlock_find(&sleeper);
    if (cycle)
        deadlock_forget(cycle);
}

static void check_entry(const struct lock *entry, void *context)
{
    (void)context;
    REQUIRE(entry->range.start >= 0 && entry->range.start <= entry->range.end);
}

static void use(const struct step *step)
{
    int owner = step->owner % OWNERS;
    struct lock lock = lock_of(step);
    int verb = step->verb % 64;
    /* These three go through every bucket, so they are rare. */
    if (verb == 0 && owner == 0)
        sweep(slots[owner]);
    else if (verb == 0 && owner == 1)
        survey_locks(check_entry, NULL);
    else if (verb == 0 && owner == 2)
        survey_check(&(struct census){0});
    else if (verb < 5)
        sweep_owner(slots[owner], lock.file, lock.owner);
    else if (verb < 8)
        let_die(owner);
    else if (verb < 16)
        sleep_on(slots[owner], &lock);
    else if (verb < 32)
        give_up(owner, &lock);
    else
        take(owner, &lock);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    REQUIRE(fixture_setup(NULL) == 0);
    for (int owner = 0; owner < OWNERS; owner++)
        tokens[owner] = slots[owner]->process;
    for (uint8_t i = 0; i < FIRST_ENTRIES; i++)
        use(&(struct step){63, i, (uint8_t)(i * 10), 8, {i}});

    bool is_damaged = false;
    for (; size >= sizeof(struct step); bytes += sizeof(struct step), size -= sizeof(struct step)) {
        const struct step *step = (const struct step *)bytes;
        is_damaged |= step->verb & DAMAGES;
        (step->verb & DAMAGES ? damage : use)(step);
    }
    REQUIRE(is_damaged || !survey_check(&(struct census){0}));
    return fixture_teardown(NULL);
}
