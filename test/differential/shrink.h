#ifndef MANDLOCK_TEST_DIFFERENTIAL_SHRINK_H
#define MANDLOCK_TEST_DIFFERENTIAL_SHRINK_H

#include "play.h"

/* Makes a program that differs as short and plain as it can be, with the same wrong outcome. */
void shrink(struct steps *steps, struct difference *difference);

#endif
