#include "hosts/hosts.h"

static const char *path_in(const char *variable)
{
    const char *mount = getenv(variable);
    return text_of("%s/mandlock-test-%d", mount ? mount : scene_directory(), getpid());
}

int hosts_setup(void **state)
{
    /* A new name each time, or the second mount might remember the last test's file. */
    static unsigned serial;
    if (scene_setup(state) != 0 ||
        symlink(text_of("%s.%u", path_in("TEST_MOUNT_HERE"), ++serial), "here") != 0 ||
        symlink(text_of("%s.%u", path_in("TEST_MOUNT_THERE"), serial), "there") != 0)
        return -1;
    make_file("here", PLAIN);
    return 0;
}

int hosts_teardown(void **state)
{
    end_launched_processes();
    char *file = realpath("here", NULL);
    int result = file ? unlink(file) : -1;
    free(file);
    return scene_teardown(state) | result;
}

const char *settings_on(const char *host, const char *settings)
{
    const char *kernel = getenv("TEST_KERNEL");
    return text_of("registry=%s/registry-%s kernel=%s %s", scene_directory(), host,
                   kernel ? kernel : "check", settings);
}

struct puppet *puppet_on(const char *host, const char *settings)
{
    struct puppet *who =
        puppet_as(.binary = HOSTILE_PUPPET, .settings = settings_on(host, settings));
    ok(who, "open data %s O_RDWR", host);
    return who;
}

struct puppet *outsider(void)
{
    struct puppet *who = puppet_as(.outside = true);
    ok(who, "open data here O_RDWR");
    return who;
}
