/* Puppets that are linked with libx, and have the commands of commands.c. */
#ifndef MANDLOCK_TEST_XENIX_H
#define MANDLOCK_TEST_XENIX_H

#include "support/scenario.h"

#define xenix() puppet_as(.binary = XENIX_PUPPET)

/* For a sleep that is on no lock, and so is not in the log. */
#define sleeps(who, ...) ((who)->logged = false, waits(who, __VA_ARGS__), (who)->logged = true)

/* A process of another user, which may enter the scene's directory but not write it. */
static inline struct puppet *stranger(void)
{
    if (geteuid() != 0)
        skip();
    set_mode(".", 0755);
    struct puppet *who = xenix();
    ok(who, "become_nobody");
    return who;
}

static inline mode_t mode_of(const char *path)
{
    struct stat status;
    assert_int_equal(stat(path, &status), 0);
    return status.st_mode & 07777;
}

#endif
