/* cmocka, and what it needs first. */
#ifndef MANDLOCK_TEST_UNIT_H
#define MANDLOCK_TEST_UNIT_H

#include "sys/compiler.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define WITH_REGISTRY(test) cmocka_unit_test_setup_teardown(test, fixture_setup, fixture_teardown)

#endif
