/* What each step must do: for a lock call by Linux's rules, and for a transfer by mandlock's. */
#ifndef MANDLOCK_TEST_DIFFERENTIAL_MODEL_H
#define MANDLOCK_TEST_DIFFERENTIAL_MODEL_H

#include "holdings.h"

struct model {
    const struct rules *rules;
    struct holdings all;
    int steps_taken;

    /* One for a file, because which of two would go first is not specified. */
    struct sleeper {
        bool exists;
        int index;
        struct step step;
    } sleeper[FILES];
};

struct prediction {
    int error;
    bool waits;
    bool is_stopped; /* a lock keeps it from the file's bytes, which plain Linux would not */
    struct sleeper interrupted, woken[FILES];
};

struct model model_start(const struct rules *rules);

/* False, with nothing changed, if the step is impossible or has more than one right outcome. */
bool model_take(struct model *model, const struct step *step, struct prediction *prediction);

/*
 * Whether a GETLK step may answer with this lock, since any that is in the way will do. The holder
 * is a process, or -1 for a description. The type UNLOCKED means that nothing is in the way.
 */
bool model_may_report(const struct model *model, const struct step *step, enum type type, int start,
                      int length, int holder);

#endif
