/*
 * Calls the versions of wrapped functions that a program linked with an older or a newer glibc
 * gets. Each way prints what tells an old version from today's.
 */
#include "ways.h"

#include <aio.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define OLD(name, version)                                                                         \
    __typeof__(name) old_##name;                                                                   \
    __asm__(".symver old_" #name ", " #name "@GLIBC_" version)

#ifdef __i386__
OLD(posix_spawn, "2.2");
OLD(posix_spawnp, "2.2");
OLD(lio_listio, "2.1");
OLD(lio_listio64, "2.1");
#else
OLD(posix_spawn, "2.2.5");
OLD(posix_spawnp, "2.2.5");
OLD(lio_listio, "2.2.5");
OLD(lio_listio64, "2.2.5");
#endif

__typeof__(posix_spawn) pidfd_spawn, pidfd_spawnp;
int open_with_how(int directory, const char *path, const void *how, size_t size) __asm__("openat2");

static int fd;

/* Only the old versions can run "./script", which has no #! line. */
static int spawns(__typeof__(posix_spawn) *spawn, const char *program)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, fd, "data", O_WRONLY | O_TRUNC, 0);
    pid_t child;
    char *arguments[] = {"script", NULL}, *environment[] = {"LD_PRELOAD=", NULL};
    errno = spawn(&child, program, &actions, NULL, arguments, environment);
    return errno ? -1 : wait(NULL);
}

static int finishes(const struct aiocb *block)
{
    while (aio_error(block) == EINPROGRESS)
        aio_suspend(&block, 1, NULL);
    errno = aio_error(block);
    return errno ? -1 : printf("notice %d\n", block->aio_sigevent.sigev_notify);
}

/* Before glibc 2.34, the old versions turn off the notice of each request. */
#define LISTS(name, type)                                                                          \
    static int name##_once(void)                                                                   \
    {                                                                                              \
        struct type block = {.aio_fildes = fd,                                                     \
                             .aio_lio_opcode = LIO_WRITE,                                          \
                             .aio_buf = "x",                                                       \
                             .aio_nbytes = 1,                                                      \
                             .aio_offset = 3,                                                      \
                             .aio_sigevent.sigev_signo = SIGURG};                                  \
        if (old_##name(LIO_NOWAIT, (struct type *[]){&block}, 1, NULL))                            \
            return -1;                                                                             \
        return finishes((struct aiocb *)&block);                                                   \
    }

LISTS(lio_listio, aiocb)
LISTS(lio_listio64, aiocb64)

#ifdef __i386__
OLD(fopen, "2.0");
OLD(fdopen, "2.0");
OLD(popen, "2.0");
OLD(pclose, "2.0");
OLD(tmpfile, "2.0");
OLD(fcntl, "2.0");
int old_allocate(int fd, int64_t start, size_t length, int next_word);
__asm__(".symver old_allocate, posix_fallocate64@GLIBC_2.2");

/* A stream of glibc 2.0 is shorter, and says by how much. */
static int uses(FILE *stream)
{
    if (!stream || fputs("x", stream) == EOF || fflush(stream) == EOF)
        return -1;
    return printf("offset %d\n", stream->_vtable_offset);
}

static int pipes(void)
{
    /* The shell is a 64-bit program. */
    setenv("LD_PRELOAD", "", 1);
    FILE *stream = old_popen("cat >/dev/null; exit 3", "w");
    return uses(stream) < 0 ? -1 : printf("status %d\n", old_pclose(stream));
}

/* The old version takes a 64-bit structure with the OFD commands. */
static int locks(void)
{
    struct flock64 lock = {.l_type = F_WRLCK, .l_start = 2, .l_len = 3};
    if (old_fcntl(fd, F_OFD_SETLK, &lock))
        return -1;
    lock = (struct flock64){.l_type = F_WRLCK};
    fcntl64(open("data", O_RDWR), F_OFD_GETLK, &lock);
    return printf("lock %d %d\n", (int)lock.l_start, (int)lock.l_len);
}

#define WAYS_OF_THIS_ABI(WAY)                                                                      \
    WAY(fopen, uses(old_fopen("data", "r+")))                                                      \
    WAY(fdopen, uses(old_fdopen(fd, "r+")))                                                        \
    WAY(popen, pipes() < 0 ? -1 : write(fd, "x", 1))                                               \
    WAY(tmpfile, uses(old_tmpfile()) < 0 ? -1 : write(fd, "x", 1))                                 \
    WAY(fcntl, locks())                                                                            \
    WAY(posix_fallocate64, (errno = old_allocate(fd, 8, 8, -1)) ? -1 : 0)
#else
/* With this flag, the directory stands for the root. */
#define IN_ROOT 0x10

static int empties(const char *path, uint64_t resolve)
{
    uint64_t how[] = {O_WRONLY | O_TRUNC, 0, resolve};
    return open_with_how(open(".", O_PATH), path, how, sizeof how);
}

/* Not every qemu-i386 has this system call. */
#define WAYS_OF_THIS_ABI(WAY)                                                                      \
    WAY(openat2, empties("data", 0)) WAY(openat2_in_root, empties("/data", IN_ROOT))
#endif

#define WAYS(WAY)                                                                                  \
    WAY(posix_spawn, spawns(old_posix_spawn, "./script"))                                          \
    WAY(posix_spawnp, spawns(old_posix_spawnp, "./script"))                                        \
    WAY(pidfd_spawn, spawns(pidfd_spawn, "/bin/true"))                                             \
    WAY(pidfd_spawnp, spawns(pidfd_spawnp, "/bin/true"))                                           \
    WAY(lio_listio, lio_listio_once())                                                             \
    WAY(lio_listio64, lio_listio64_once())                                                         \
    WAYS_OF_THIS_ABI(WAY)

int main(int count, char **arguments)
{
    const char *way = count > 1 ? arguments[1] : "";
    fd = open("data", O_RDWR);
    WAYS(TRY_WAY)
    TRY_WAY(list, puts(WAYS(NAME_OF_WAY)))
    return NO_SUCH_WAY;
}
