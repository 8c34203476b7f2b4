#include "registry/slots.h"

#include "registry/owners.h"
#include "sys/fault.h"

static void reset(struct slot *slot)
{
    uint32_t index = slot_index(slot);
    slot_clear(slot);
    POKE(slot->turn, 0);
    atomic_store(&slot->change, (PEEK(slot->change) + 1) & ~UINT64_C(1));
    if (PEEK(registry.file->sleepers[index / 64]) & slot_bit(index))
        atomic_fetch_and(&registry.file->sleepers[index / 64], ~slot_bit(index));
    for (uint32_t group = 0; group < WATCH_GROUPS; group++) {
        _Atomic uint64_t *watchers = &registry.file->watchers[index / 64][group];
        if (PEEK(*watchers) & slot_bit(index))
            atomic_fetch_and(watchers, ~slot_bit(index));
    }
}

static struct slot *take_among(uint32_t first, uint32_t limit, uint32_t token)
{
    for (uint32_t index = first; index < limit; index++) {
        struct slot *slot = &registry.file->slots[index];
        uint32_t user = atomic_load(&slot->process);
        /* Until it is reset, the slot shows a dead thread's doings, so not yet under our name. */
        if (!owner_is_current(user & ~TOKEN_RETIRED) &&
            atomic_compare_exchange_strong(&slot->process, &user, token | TOKEN_RETIRED))
            return slot;
    }
    return NULL;
}

static bool grow(uint32_t used)
{
    struct registry_file *file = registry.file;
    if (used >= SLOT_LIMIT || !segment_back(&file->slots[used], 64 * sizeof(struct slot)) ||
        !segment_back(file->watchers[used / 64], sizeof file->watchers[0]))
        return false;
    segment_grow(&file->header.slots_used, used + 64);
    return true;
}

struct slot *slot_take(uint32_t token, uint32_t thread)
{
    uint32_t used = slots_used();
    /* Newcomers mostly find room in the last group, so a crowd does not scan the table each. */
    struct slot *slot = used > 64 ? take_among(used - 64, used, token) : NULL;
    slot = slot ? slot : take_among(0, used, token);
    for (; !slot && grow(used); used += 64)
        slot = take_among(used, used + 64, token);
    if (!slot) {
        owner_retire_the_dead();
        slot = take_among(0, slots_used(), token);
    }
    if (slot) {
        FAULT_POINT("slot taken");
        reset(slot);
        POKE(slot->thread, thread);
        atomic_store(&slot->process, token);
    }
    return slot;
}

void slot_give_back(struct slot *slot)
{
    reset(slot);
    atomic_store(&slot->process, SLOT_FREE);
}

void slot_watch(struct slot *slot, uint32_t bucket)
{
    uint32_t index = slot_index(slot);
    atomic_fetch_or(&registry.file->watchers[index / 64][bucket % WATCH_GROUPS], slot_bit(index));
}

bool slot_read(struct slot *slot, struct file_id file, struct activity *activity)
{
    uint32_t state = atomic_load(&slot->state);
    if (state == ACTION_NONE || PEEK(slot->inode) != file.inode ||
        PEEK(slot->device) != file.device)
        return false;
    *activity =
        (struct activity){slot, state, PEEK(slot->process), {PEEK(slot->start), PEEK(slot->end)}};
    return true;
}

bool slot_next_busy(struct file_id file, uint32_t *cursor, struct activity *activity)
{
    uint32_t group = bucket_of(file) % WATCH_GROUPS;
    for (uint32_t used = slots_used(); *cursor < used; *cursor = (*cursor | 63) + 1) {
        uint32_t word = *cursor / 64;
        uint64_t watchers = atomic_load(&registry.file->watchers[word][group]) & -slot_bit(*cursor);
        for (; watchers; watchers &= watchers - 1) {
            uint32_t index = word * 64 + (uint32_t)__builtin_ctzll(watchers);
            if (slot_read(&registry.file->slots[index], file, activity)) {
                *cursor = index + 1;
                return true;
            }
        }
    }
    return false;
}
