/*
 * The rules of record locks, kept a byte at a time and with none of the library's code. It plays
 * random moves against a subject, and fails the test at the first difference.
 */
#ifndef MANDLOCK_TEST_BYTE_MODEL_H
#define MANDLOCK_TEST_BYTE_MODEL_H

#include "registry/survey.h"

#define MODEL_OWNERS 4
#define MODEL_FILES 2

enum verb {
    LOCKS_SHARED,
    LOCKS_READ_PERMITTED,
    LOCKS_EXCLUSIVE,
    UNLOCKS,
    READS,
    WRITES,
    CLOSES,
    DIES, /* and is replaced */
};

struct move {
    int owner;
    int file;
    enum verb verb;
    int start;
    int length; /* 0 for a lock or unlock with no end */
};

struct subject {
    bool (*allows)(const struct move *move);
    bool (*is_entry_of)(const struct lock *entry, int owner, int file);
};

/* The subject's registry must be attached: its entries are compared after each move. */
void play_against_model(const struct subject *subject, uint64_t moves);

#endif
