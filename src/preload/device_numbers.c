/*
 * Without optimisation, glibc's major() and minor() are calls of these. musl lacks them, and its
 * loader would end every musl program that inherited this library. Neither is exported.
 */
#include <stdint.h>

unsigned gnu_dev_major(uint64_t device);
unsigned gnu_dev_minor(uint64_t device);

/* In hexadecimal digits of the major (M) and the minor (m), a device is MMMMMmmmmmmMMMmm. */
unsigned gnu_dev_major(uint64_t device)
{
    return (unsigned)(device >> 44 << 12 | (device >> 8 & 0xfff));
}

unsigned gnu_dev_minor(uint64_t device)
{
    return (unsigned)((device >> 20 & 0xffffff) << 8 | (device & 0xff));
}
