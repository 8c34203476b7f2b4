/* Finding out, from another process, what a file's locks do. */
#ifndef MANDLOCK_TEST_PROBE_H
#define MANDLOCK_TEST_PROBE_H

#include "support/scenario.h"

/* A test's first line. It hides cmocka's argument from tests that have no row. */
#define TEST(name) static void name(void **state __attribute__((unused)))

/* The test, with a string for its *state. */
#define WITH(test, text) SCENARIO_WITH(test, text, text)

/*
 * A picture has a character for each byte from 0 on:
 *     X  can be neither read nor written    r  can only be read    .  can be both
 * The probe writes dots.
 */
#define assert_access(picture) assert_access_to("data", picture)
#define assert_access_to(path, picture) assert_access_at(HERE, path, picture)

/* The same for advisory locks: X is locked against all requests, r allows a shared lock. */
#define assert_locked(picture) assert_locked_at(HERE, picture)

/* The lock that F_GETLK finds is exactly this "START LENGTH", whatever its strength. */
#define assert_one_region(extent) assert_one_region_at(HERE, extent)

void assert_access_at(struct place place, const char *path, const char *picture);
void assert_locked_at(struct place place, const char *picture);
void assert_one_region_at(struct place place, const char *extent);

/* Makes `path` a link to a character device that no other test uses. Returns its master side. */
int make_terminal(const char *path);

#endif
