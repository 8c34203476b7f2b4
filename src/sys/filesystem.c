#include "sys/filesystem.h"

#include "sys/calls.h"
#include "sys/compiler.h"
#include "sys/text.h"

#include <sys/sysmacros.h>

static const uint32_t network_types[] = {
    0x6969,     /* NFS */
    0xff534d42, /* CIFS */
    0xfe534d42, /* SMB2 and later */
    0x00c36400, /* Ceph */
    0x6b414653, /* the kernel's AFS */
    0x5346414f, /* OpenAFS */
    0x01021997, /* 9p */
    0x0bd00bd0, /* Lustre */
    0x47504653, /* GPFS */
    0x19830326, /* BeeGFS */
    0xaad7aaea, /* PanFS */
};

static const uint32_t sizeless_types[] = {
    0x9fa0,     /* proc */
    0x62656572, /* sysfs */
    0x27e0eb,   /* cgroup */
    0x63677270, /* cgroup2 */
    0x64626720, /* debugfs */
    0x74726163, /* tracefs */
    0x65735546, /* FUSE */
};

/* A prime, because the first partitions of several disks differ only in their high bits. */
static _Atomic uint32_t local_devices[61];

static _Atomic uint32_t *place_of(dev_t device)
{
    return &local_devices[device % COUNT_OF(local_devices)];
}

static bool is_among(int64_t type, const uint32_t *types, size_t count)
{
    while (count > 0 && types[count - 1] != type)
        count--;
    return count > 0;
}

bool device_hides_sizes(int fd, dev_t device)
{
    return major(device) == 0 &&
           is_among(sys_file_system_type(fd), sizeless_types, COUNT_OF(sizeless_types));
}

/* Not by the major number alone: Lustre makes up its device number from the file system's name. */
static COLD bool is_block_device(dev_t device)
{
    char path[sizeof "/sys/dev/block/4294967295:4294967295"];
    struct text text = text_in(path, sizeof path);
    text_add(&text, "/sys/dev/block/");
    text_add_unsigned(&text, major(device));
    text_add(&text, ":");
    text_add_unsigned(&text, minor(device));
    struct stat status;
    return sys_stat(AT_FDCWD, path, &status, AT_SYMLINK_NOFOLLOW) == 0;
}

static void remember_as_local(dev_t device)
{
    POKE(*place_of(device), (uint32_t)device);
}

bool device_is_known_local(dev_t device)
{
    if (PEEK(*place_of(device)) == (uint32_t)device)
        return true;
    /* No network file system has a block device. */
    bool is_local = major(device) != 0 && is_block_device(device);
    if (is_local)
        remember_as_local(device);
    return is_local;
}

bool device_is_on_network(int fd, dev_t device)
{
    if (device_is_known_local(device))
        return false;
    int64_t type = sys_file_system_type(fd);
    if (is_among(type, network_types, COUNT_OF(network_types)))
        return true;
    if (type >= 0)
        remember_as_local(device);
    return false;
}
