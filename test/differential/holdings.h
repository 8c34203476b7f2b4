/* Who has what open and locked, byte by byte. It knows nothing of how mandlock keeps that. */
#ifndef MANDLOCK_TEST_DIFFERENTIAL_HOLDINGS_H
#define MANDLOCK_TEST_DIFFERENTIAL_HOLDINGS_H

#include "steps.h"

#include <stdint.h>

/* The last byte stands for all that follow. */
#define BYTES (SPAN + 1)

/* An owner of locks is a process, or from PROCESSES on an open file description. */
#define OWNERS (PROCESSES + PROCESSES * SLOTS)
#define NO_DESCRIPTION 0
typedef uint32_t owner_set;
#define ONLY(owner) ((owner_set)1 << (owner))

struct bytes {
    int first, last;
};

struct holdings {
    struct {
        int size;
        bool is_marked;
    } file[FILES];
    struct {
        bool runs[THREADS];
        int description[SLOTS];
        bool closes_on_exec[SLOTS];
    } process[PROCESSES];
    struct description {
        int file, flags, offset;
        enum type flock;
    } description[OWNERS];
    unsigned char locked[FILES][OWNERS][BYTES]; /* an enum type */
};

/* A length of 0 has no end. */
struct bytes bytes_from(int start, int length);

/* The process and the descriptions that it has open. */
owner_set owners_within(const struct holdings *all, int process);

int unused_description(const struct holdings *all);
void close_slot(struct holdings *all, int process, int slot);

/* Those whose record or OFD locks, or whose flocks, exclude a lock of this type. */
owner_set range_holders(const struct holdings *all, int file, struct bytes bytes, enum type wanted);
owner_set flock_holders(const struct holdings *all, int file, enum type wanted);

/* The longest run of bytes around this one that the owner holds in the same way. */
struct bytes region_around(const struct holdings *all, int file, int owner, int byte);

#endif
