#include "xenix/name_file.h"

#include "xenix/entry.h"

#include <fcntl.h>
#include <limits.h>
#include <mandlock/mandlock.h>
#include <stdio.h>
#include <string.h>
#include <sys/locking.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef RENAME_NOREPLACE
#define RENAME_NOREPLACE 1
#endif

/* A link to nowhere can be neither opened nor made, however often it is tried. */
#define CREATE_TRIES 8

mode_t name_mode(int mode)
{
    /* A file that another thread makes meanwhile errs on the private side. */
    mode_t mask = umask(077);
    umask(mask);
    return (mode_t)mode & 0666 & ~mask;
}

int name_give_up(int fd, int error)
{
    close(fd);
    return error;
}

static bool could_be_name_file(const struct stat *status)
{
    return S_ISREG(status->st_mode) && status->st_size % NAME_BLOCK == NAME_ODD_BYTES;
}

int name_check(int fd, const char *magic)
{
    struct stat status;
    if (fstat(fd, &status) != 0)
        return -errno;
    if (!could_be_name_file(&status))
        return -ENOTNAM;
    struct name_header header = {0};
    if (pread(fd, &header, sizeof header, 0) < 0)
        return -errno;
    if (memcmp(header.magic, magic, sizeof header.magic) != 0)
        return -ENOTNAM;
    return header.format == NAME_FORMAT ? 0 : -ENOTSUP;
}

/* In a daemon that has closed its standard descriptors, a stray printf would hit the header. */
static int open_above_stderr(const char *path, int flags, mode_t mode)
{
    int fd = checked(open(path, flags | O_NOCTTY, mode));
    if (fd < 0 || fd > STDERR_FILENO)
        return fd;
    int command = flags & O_CLOEXEC ? F_DUPFD_CLOEXEC : F_DUPFD;
    return name_give_up(fd, checked(fcntl(fd, command, STDERR_FILENO + 1)));
}

int name_open(const char *path, const char *magic, int flags)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return -errno;
    if (!could_be_name_file(&status))
        return -ENOTNAM;
    int fd = open_above_stderr(path, flags, 0);
    int error = fd < 0 ? 0 : name_check(fd, magic);
    return error ? name_give_up(fd, error) : fd;
}

static struct flock one_byte(short type, off_t byte)
{
    return (struct flock){.l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
}

int name_join(int fd)
{
    struct flock use = one_byte(F_RDLCK, NAME_USE_BYTE);
    return checked(fcntl(fd, F_OFD_SETLKW, &use));
}

int name_claim(int fd)
{
    struct flock use = one_byte(F_WRLCK, NAME_USE_BYTE);
    int error = checked(fcntl(fd, F_OFD_SETLK, &use));
    return error == -EAGAIN || error == -EACCES ? -EEXIST : error;
}

int name_is_in_use(int fd)
{
    struct flock use = one_byte(F_WRLCK, NAME_USE_BYTE);
    return fcntl(fd, F_OFD_GETLK, &use) == 0 ? use.l_type != F_UNLCK : -errno;
}

int name_take_turn(int fd, bool waits)
{
    int error = checked(mandlock_queued_lock(fd, waits ? LK_LOCK : LK_NBLCK, NAME_TURN_BYTE));
    return error == -EACCES ? -ENAVAIL : error;
}

int name_end_turn(int fd)
{
    return checked(mandlock_queued_lock(fd, LK_UNLCK, NAME_TURN_BYTE));
}

/* Unlike F_GETLK, a test on behalf of the description sees the caller's own record lock. */
int name_turn_holder(int fd)
{
    struct flock turn = one_byte(F_WRLCK, NAME_TURN_BYTE);
    if (fcntl(fd, F_OFD_GETLK, &turn) != 0)
        return -errno;
    if (turn.l_type == F_UNLCK)
        return HELD_BY_NOBODY;
    return turn.l_pid == getpid() ? HELD_BY_CALLER : HELD_BY_ANOTHER;
}

/* At every step the file passes name_check, if it did before. */
static int fill(int fd, const struct name_plan *plan)
{
    off_t size = plan->blocks * NAME_BLOCK + NAME_ODD_BYTES;
    if (ftruncate(fd, NAME_ODD_BYTES) != 0)
        return -errno;
    ssize_t written = pwrite(fd, plan->header, plan->header_size, 0);
    if (written != (ssize_t)plan->header_size)
        return written < 0 ? -errno : -ENOSPC;
    if (ftruncate(fd, size) != 0)
        return -errno;

    /* On a full disk, a store to a hole would be SIGBUS. */
    int error = plan->blocks ? -posix_fallocate(fd, NAME_BLOCK, size - NAME_BLOCK) : 0;
    if (error && error != -EOPNOTSUPP)
        return ftruncate(fd, NAME_ODD_BYTES) == 0 ? error : -errno;

    /* Another user's file keeps its mode, as with creat. */
    if (fchmod(fd, plan->mode) != 0 && errno != EPERM)
        return -errno;
    return name_join(fd);
}

static int open_temporary(const char *path, char temporary[PATH_MAX], int flags)
{
    const char *slash = strrchr(path, '/');
    int directory_length = slash ? (int)(slash + 1 - path) : 0;
    int fd = -EEXIST;
    for (unsigned serial = 0; fd == -EEXIST; serial++) {
        if (snprintf(temporary, PATH_MAX, "%.*s.libx-%d-%u", directory_length, path, getpid(),
                     serial) >= PATH_MAX)
            return -ENAMETOOLONG;
        fd = open_above_stderr(temporary, flags | O_CREAT | O_EXCL, 0600);
    }
    return fd;
}

/* The file is complete and in use before it has its name, so racing makers end up with one. */
static int publish(const char *path, const struct name_plan *plan)
{
    char temporary[PATH_MAX];
    int fd = open_temporary(path, temporary, plan->open_flags);
    if (fd < 0)
        return fd;
    int error = fill(fd, plan);
    if (!error &&
        syscall(SYS_renameat2, AT_FDCWD, temporary, AT_FDCWD, path, RENAME_NOREPLACE) == 0)
        return fd;
    /* NFS has no such rename. */
    error = error ? error : checked(link(temporary, path));
    unlink(temporary);
    return error ? name_give_up(fd, error) : fd;
}

static int renew(int fd, const struct name_plan *plan)
{
    int error = plan->claim(fd);
    error = error ? error : fill(fd, plan);
    return error ? name_give_up(fd, error) : fd;
}

int name_create(const char *path, const struct name_plan *plan)
{
    for (int tries = 0; tries < CREATE_TRIES; tries++) {
        int fd = name_open(path, plan->header->magic, plan->open_flags);
        if (fd != -ENOENT)
            return fd < 0 ? fd : renew(fd, plan);
        fd = publish(path, plan);
        if (fd != -EEXIST)
            return fd;
    }
    return -ENOENT;
}
