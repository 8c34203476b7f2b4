/* chsize and rdchk. */
#include "rules/unprototyped.h"
#include "xenix/entry.h"
#include "xenix/name_file.h"

#include <fcntl.h>
#include <mandlock/mandlock.h>
#include <mandlock/xenix.h>
#include <poll.h>
#include <sys/resource.h>
#include <unistd.h>

XENIX_CALL int mandlock_chsize(int fildes, long size);

/* The access mode, or -EBADF. */
static int access_mode(int fd)
{
    int flags = fcntl(fd, F_GETFL);
    return flags < 0 || flags & O_PATH ? -EBADF : flags & O_ACCMODE;
}

static int change_size(int fd, long size)
{
    int mode = access_mode(fd);
    if (mode < 0 || mode == O_RDONLY)
        return -EBADF;
    if (size < 0)
        return -EINVAL;
    if (name_check(fd, SEMAPHORE_MAGIC) == 0)
        return -EISNAM;

    /* XENIX only fails here. Linux would send SIGXFSZ too, which kills. */
    struct rlimit limit;
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && (rlim_t)size > limit.rlim_cur)
        return -EFBIG;
    return checked(ftruncate(fd, size));
}

int mandlock_chsize(int fildes, long size)
{
    return reported(change_size(fildes, size));
}

XENIX_CALL int chsize(int fildes, long size)
{
    return reported(change_size(fildes, unprototyped_long(size)));
}

/* poll is silent about a FIFO that no writer has opened yet, though a read would end at once. */
static bool fifo_has_ended(int fd)
{
    int scratch[2];
    if (pipe2(scratch, O_CLOEXEC) != 0)
        return false;
    bool has_ended = tee(fd, scratch[1], 1, SPLICE_F_NONBLOCK) == 0;
    close(scratch[0]);
    close(scratch[1]);
    return has_ended;
}

static int can_read_at_once(int fd)
{
    int mode = access_mode(fd);
    struct stat status;
    if (mode < 0 || mode == O_WRONLY || fstat(fd, &status) != 0)
        return -EBADF;
    if (S_ISREG(status.st_mode)) {
        if (mandlock_read_would_wait(fd))
            return 0;
        return name_check(fd, SEMAPHORE_MAGIC) == 0 ? -EBADF : 1;
    }

    int ready;
    do
        ready = checked(poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, 0));
    while (ready == -EINTR);
    return ready == 0 && S_ISFIFO(status.st_mode) ? fifo_has_ended(fd) : ready;
}

XENIX_CALL int rdchk(int fildes)
{
    return reported(can_read_at_once(fildes));
}
