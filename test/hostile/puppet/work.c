/* Commands that do a little work and judge it themselves. Safe in a signal handler. */
#include "commands.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <unistd.h>

#define UNLIKELY_ERROR EDOM

static int set_lock(int fd, short type, off_t offset)
{
    struct flock lock = {.l_type = type, .l_start = offset, .l_len = sizeof(uint64_t)};
    return fcntl(fd, F_SETLKW, &lock);
}

/* Locks 8 bytes, writes them, reads them back and unlocks. EILSEQ if somebody got in between. */
int64_t run_transact(struct call *call)
{
    static _Atomic uint32_t serial;
    uint64_t written = (uint64_t)getpid() << 32 | ++serial;
    uint64_t found = 0;
    int fd = descriptor(call->word[1]);
    off_t offset = number(call->word[2]);
    if (set_lock(fd, F_WRLCK, offset) != 0 || pwrite(fd, &written, sizeof written, offset) < 0 ||
        pread(fd, &found, sizeof found, offset) < 0 || set_lock(fd, F_UNLCK, offset) != 0)
        return -1;
    if (found == written)
        return 0;
    errno = EILSEQ;
    return -1;
}

/* Reads from the start of the file to END at the file offset, as a report would. */
int64_t run_scan(struct call *call)
{
    char record[10];
    int fd = descriptor(call->word[1]);
    int64_t end = number(call->word[2]);
    ssize_t count = lseek(fd, 0, SEEK_SET) == 0 ? 1 : -1;
    for (int64_t done = 0; done < end && count > 0; done += count)
        count = read(fd, record, sizeof record);
    return count;
}

/* Opens the file and closes it unused. */
int64_t run_visit(struct call *call)
{
    int fd = open(call->word[1], O_RDONLY);
    return fd < 0 ? -1 : close(fd);
}

static _Thread_local unsigned allocations;

#define COUNTED(name, parameters, arguments)                                                       \
    void *__libc_##name parameters;                                                                \
    void *name parameters                                                                          \
    {                                                                                              \
        allocations++;                                                                             \
        return __libc_##name arguments;                                                            \
    }

COUNTED(malloc, (size_t size), (size))
COUNTED(calloc, (size_t count, size_t size), (count, size))
COUNTED(realloc, (void *memory, size_t size), (memory, size))

/* Fails with ENOMEM if the command allocates, and with ENOTRECOVERABLE if it spoils errno. */
int64_t run_frugally(struct call *call)
{
    struct errand errand;
    errand_from(&errand, call, 1);
    unsigned before = allocations;
    errno = UNLIKELY_ERROR;
    int64_t result = errand_run(&errand);
    if (allocations == before && (result < 0 || errno == UNLIKELY_ERROR))
        return result;
    errno = allocations == before ? ENOTRECOVERABLE : ENOMEM;
    return -1;
}
