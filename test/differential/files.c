#include "files.h"

#include "steps.h"
#include "support/scenario.h"

#include <libgen.h>
#include <linux/btrfs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

static bool layout_is(const char *name)
{
    const char *layout = getenv("TEST_LAYOUT");
    return layout && strcmp(layout, name) == 0;
}

static const char *directory_of(int file)
{
    return dirname(text_of("%s", file_name(file)));
}

static void make_subvolume(const char *name)
{
    struct btrfs_ioctl_vol_args arguments = {0};
    snprintf(arguments.name, sizeof arguments.name, "%s", name);
    int parent = open(".", O_RDONLY | O_CLOEXEC);
    assert_return_code(ioctl(parent, BTRFS_IOC_SUBVOL_CREATE, &arguments), errno);
    close(parent);
}

/* With layers on two file systems, stat gives a file another device than the kernel's locks do. */
static void cover_with_overlay(const char *lower)
{
    const char *upper = text_of("%s-upper", lower), *work = text_of("%s-work", lower);
    assert_return_code(mkdir(upper, 0700), errno);
    assert_return_code(mkdir(work, 0700), errno);
    const char *options =
        text_of("lowerdir=%s,upperdir=%s,workdir=%s,xino=off", lower, upper, work);
    assert_return_code(mount("overlay", lower, "overlay", 0, options), errno);
}

void make_files(void)
{
    for (int file = 0; file < FILES; file++) {
        const char *directory = directory_of(file);
        if (layout_is("subvolumes"))
            make_subvolume(directory);
        else
            assert_return_code(mkdir(directory, 0700), errno);
        if (layout_is("overlay"))
            assert_return_code(mount("lower", directory, "tmpfs", 0, NULL), errno);
        make_file(file_name(file), PLAIN);
        assert_return_code(truncate(file_name(file), SPAN), errno);
        set_mode(file_name(file), file == 0 ? MARKED : PLAIN);
        if (layout_is("overlay"))
            cover_with_overlay(directory);
    }
}

void unmount_files(void)
{
    for (int file = 0; file < FILES && layout_is("overlay"); file++)
        while (umount2(directory_of(file), MNT_DETACH) == 0)
            continue;
}
