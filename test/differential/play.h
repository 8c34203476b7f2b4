/* Plays a program with real processes: first on plain Linux, then under mandlock. */
#ifndef MANDLOCK_TEST_DIFFERENTIAL_PLAY_H
#define MANDLOCK_TEST_DIFFERENTIAL_PLAY_H

#include "steps.h"

struct difference {
    int step;          /* the one that was being taken */
    bool is_on_linux;  /* then the model is wrong, and mandlock has not run */
    char outcome[64];  /* what happened */
    char details[256]; /* to which call, and what should have */
};

/* False at the first difference. A call that has not returned after patience_ms is one. */
bool plays_alike(const struct steps *steps, int patience_ms, struct difference *difference);

/* Ends the scene of a play that the harness has given up on. Returns whether there was one. */
bool abandon_play(void);

#endif
