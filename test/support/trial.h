/*
 * What every randomised test shares. TEST_SEED picks another sequence, and TEST_SCALE multiplies
 * the number of rounds: 1 in CI, 50 for the long run.
 */
#ifndef MANDLOCK_TEST_TRIAL_H
#define MANDLOCK_TEST_TRIAL_H

#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static inline uint64_t trial_number(const char *variable)
{
    const char *text = getenv(variable);
    if (!text || !*text)
        return 1;
    char *end;
    errno = 0;
    long long number = strtoll(text, &end, 10);
    if (*end || errno || number < 1) {
        fprintf(stderr, "%s cannot be \"%s\": use a whole number from 1\n", variable, text);
        exit(2);
    }
    return (uint64_t)number;
}

static inline uint64_t trial_rounds(uint64_t in_ci)
{
    return in_ci * trial_number("TEST_SCALE");
}

struct dice {
    uint64_t state;
};

/* Each stream is a sequence of its own, for one process or thread. */
static inline struct dice trial_dice(uint64_t stream)
{
    return (struct dice){trial_number("TEST_SEED") << 32 ^ stream};
}

/* SplitMix64: the same on every C library, and safe in any thread. */
static inline uint64_t dice_bits(struct dice *dice)
{
    uint64_t bits = dice->state += UINT64_C(0x9e3779b97f4a7c15);
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

/* From 0 to sides - 1. */
static inline int roll(struct dice *dice, int sides)
{
    return (int)(dice_bits(dice) % (uint64_t)sides);
}

#endif
