#ifndef MANDLOCK_TEST_DIFFERENTIAL_GENERATE_H
#define MANDLOCK_TEST_DIFFERENTIAL_GENERATE_H

#include "steps.h"

#include <stdint.h>

/* The program that has this number under TEST_SEED. The model accepts every step of it. */
void generate(uint64_t number, struct steps *steps);

#endif
