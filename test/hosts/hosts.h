/*
 * Two registries stand for two hosts. They reach one file by the names "here" and "there", which
 * lead into TEST_MOUNT_HERE and TEST_MOUNT_THERE if those are set, and else to the scene's own.
 */
#ifndef MANDLOCK_TEST_HOSTS_H
#define MANDLOCK_TEST_HOSTS_H

#include "hostile/hostile.h"

#define ON_TWO_HOSTS(test) cmocka_unit_test_setup_teardown(test, hosts_setup, hosts_teardown)
#define ON_TWO_HOSTS_WITH(test, label, row)                                                        \
    ((struct CMUnitTest){#test ": " label, test, hosts_setup, hosts_teardown, (void *)(row)})

int hosts_setup(void **state);
int hosts_teardown(void **state);

/* `host` is "here" or "there". Adds that host's registry and kernel mode to the settings. */
const char *settings_on(const char *host, const char *settings);

/* A hostile puppet that has the file open as "data". */
struct puppet *puppet_on(const char *host, const char *settings);

#define here() puppet_on("here", "")
#define there() puppet_on("there", "")

/* A puppet without mandlock, which takes the kernel's locks through "here". */
struct puppet *outsider(void);

#endif
