#include "sys/filesystem.h"

#include "sys/calls.h"
#include "sys/compiler.h"

#include <sys/sysmacros.h>

static const uint32_t network_types[] = {
    0x6969,     /* NFS */
    0xff534d42, /* CIFS */
    0xfe534d42, /* SMB2 and later */
    0x00c36400, /* Ceph */
    0x6b414653, /* AFS */
    0x0bd00bd0, /* Lustre */
    0x47504653, /* GPFS */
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

static _Atomic uint32_t local_devices[32];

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

bool device_is_known_local(dev_t device)
{
    /* No network file system has a block device. */
    return major(device) != 0 ||
           PEEK(local_devices[device % COUNT_OF(local_devices)]) == (uint32_t)device;
}

bool device_is_on_network(int fd, dev_t device)
{
    if (device_is_known_local(device))
        return false;
    int64_t type = sys_file_system_type(fd);
    if (is_among(type, network_types, COUNT_OF(network_types)))
        return true;
    if (type >= 0)
        POKE(local_devices[device % COUNT_OF(local_devices)], (uint32_t)device);
    return false;
}
