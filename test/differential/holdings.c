#include "holdings.h"

#include <string.h>
#include <sys/param.h>

struct bytes bytes_from(int start, int length)
{
    return (struct bytes){MIN(start, SPAN), length == 0 ? SPAN : MIN(start + length - 1, SPAN)};
}

owner_set owners_within(const struct holdings *all, int process)
{
    owner_set owners = ONLY(process);
    for (int slot = 0; slot < SLOTS; slot++)
        if (all->process[process].description[slot] != NO_DESCRIPTION)
            owners |= ONLY(all->process[process].description[slot]);
    return owners;
}

static bool is_open(const struct holdings *all, int description)
{
    for (int process = 0; process < PROCESSES; process++)
        if (owners_within(all, process) & ONLY(description))
            return true;
    return false;
}

int unused_description(const struct holdings *all)
{
    int description = PROCESSES;
    while (is_open(all, description))
        description++;
    return description;
}

void close_slot(struct holdings *all, int process, int slot)
{
    int description = all->process[process].description[slot];
    if (description == NO_DESCRIPTION)
        return;
    int file = all->description[description].file;
    all->process[process].description[slot] = NO_DESCRIPTION;
    memset(all->locked[file][process], UNLOCKED, BYTES);
    if (is_open(all, description))
        return;
    memset(all->locked[file][description], UNLOCKED, BYTES);
    all->description[description].flock = UNLOCKED;
}

static bool excludes(enum type held, enum type wanted)
{
    return held != UNLOCKED && wanted != UNLOCKED && (held == EXCLUSIVE || wanted == EXCLUSIVE);
}

owner_set range_holders(const struct holdings *all, int file, struct bytes bytes, enum type wanted)
{
    owner_set holders = 0;
    for (int owner = 0; owner < OWNERS; owner++)
        for (int byte = bytes.first; byte <= bytes.last; byte++)
            if (excludes(all->locked[file][owner][byte], wanted))
                holders |= ONLY(owner);
    return holders;
}

owner_set flock_holders(const struct holdings *all, int file, enum type wanted)
{
    owner_set holders = 0;
    for (int owner = PROCESSES; owner < OWNERS; owner++)
        if (all->description[owner].file == file && excludes(all->description[owner].flock, wanted))
            holders |= ONLY(owner);
    return holders;
}

struct bytes region_around(const struct holdings *all, int file, int owner, int byte)
{
    const unsigned char *types = all->locked[file][owner];
    struct bytes region = {byte, byte};
    while (region.first > 0 && types[region.first - 1] == types[byte])
        region.first--;
    while (region.last < SPAN && types[region.last + 1] == types[byte])
        region.last++;
    return region;
}
