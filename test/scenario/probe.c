#include "probe.h"
#include "support/older_glibc.h"

#include <stdlib.h>
#include <string.h>

static struct puppet *start_probe(struct place place)
{
    return puppet_start(place, (struct launch){.settings = "wait=0"});
}

static bool gets_through(struct place place, struct puppet *probe)
{
    int error = puppet_outcome(place, probe).error;
    if (error != 0 && error != EAGAIN)
        fail_at(place, "`%s` gave %s", probe->command, strerrorname_np(error));
    return error == 0;
}

static char symbol(bool readable, bool writable)
{
    if (writable)
        return readable ? '.' : '?';
    return readable ? 'r' : 'X';
}

static void compare(struct place place, const char *actual, const char *expected)
{
    if (strcmp(actual, expected) != 0)
        fail_at(place, "another process finds \"%s\", not \"%s\"", actual, expected);
}

void assert_access_at(struct place place, const char *path, const char *picture)
{
    struct puppet *probe = start_probe(place);
    char *actual = text_of("%s", picture);
    for (int i = 0; picture[i]; i++) {
        bool readable = gets_through(place, begin(probe, "pread %s %d 1", path, i));
        actual[i] = symbol(readable, gets_through(place, begin(probe, "pwrite %s %d .", path, i)));
    }
    exits(probe);
    compare(place, actual, picture);
}

static bool could_lock(struct puppet *probe, const char *type, int byte)
{
    begin(probe, "fcntl data F_GETLK %s %d 1", type, byte);
    return strcmp(outcome_of(probe).text, "none") == 0;
}

void assert_locked_at(struct place place, const char *picture)
{
    struct puppet *probe = start_probe(place);
    char *actual = text_of("%s", picture);
    for (int i = 0; picture[i]; i++) {
        bool sharable = could_lock(probe, "F_RDLCK", i);
        actual[i] = symbol(sharable, could_lock(probe, "F_WRLCK", i));
    }
    exits(probe);
    compare(place, actual, picture);
}

void assert_one_region_at(struct place place, const char *extent)
{
    struct puppet *probe = start_probe(place);
    const char *found = outcome_of(begin(probe, "fcntl data F_GETLK F_WRLCK 0 0")).text;
    const char *after_type = strchr(found, ' ');
    exits(probe);
    compare(place, after_type ? after_type + 1 : found, extent);
}

int make_terminal(const char *path)
{
    int master = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC);
    assert_int_equal(unlockpt(master), 0);
    assert_int_equal(symlink(ptsname(master), path), 0);
    return master;
}
