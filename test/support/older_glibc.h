/* What the tests use that glibc 2.31 lacks. The calls go through syscall(), which is wrapped too.
 */
#ifndef MANDLOCK_TEST_OLDER_GLIBC_H
#define MANDLOCK_TEST_OLDER_GLIBC_H

#include <errno.h>
#include <signal.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef SYS_close_range
#define SYS_close_range 436
#endif
#ifndef SYS_openat2
#define SYS_openat2 437
#endif
#ifndef SYS_pidfd_getfd
#define SYS_pidfd_getfd 438
#endif

/* What the kernel needs on a signal stack, before any handler's own frames. */
static inline size_t smallest_signal_stack(void)
{
#ifdef _SC_MINSIGSTKSZ
    return (size_t)sysconf(_SC_MINSIGSTKSZ);
#else
    enum {
        KERNELS_MINIMUM = 51 /* AT_MINSIGSTKSZ, since Linux 5.14 */
    };
    return getauxval(KERNELS_MINIMUM) ? getauxval(KERNELS_MINIMUM) : SIGSTKSZ;
#endif
}

#ifdef __GLIBC__

#if __GLIBC_PREREQ(2, 36)
#include <sys/pidfd.h>
#else
static inline int pidfd_open(pid_t pid, unsigned flags)
{
    return (int)syscall(SYS_pidfd_open, pid, flags);
}

static inline int pidfd_getfd(int process, int fd, unsigned flags)
{
    return (int)syscall(SYS_pidfd_getfd, process, fd, flags);
}

static inline int pidfd_send_signal(int process, int number, siginfo_t *info, unsigned flags)
{
    return (int)syscall(SYS_pidfd_send_signal, process, number, info, flags);
}
#endif

#if !__GLIBC_PREREQ(2, 34)
#define CLOSE_RANGE_UNSHARE (1U << 1)
#define CLOSE_RANGE_CLOEXEC (1U << 2)

static inline int close_range(unsigned first, unsigned last, int flags)
{
    return (int)syscall(SYS_close_range, first, last, flags);
}

static inline void closefrom(int lowest)
{
    close_range((unsigned)lowest, ~0U, 0);
}

static inline pid_t _Fork(void)
{
    return (pid_t)syscall(SYS_clone, SIGCHLD, NULL, NULL, NULL, NULL);
}

static inline int execveat(int directory, const char *path, char *const *arguments,
                           char *const *environment, int flags)
{
    return (int)syscall(SYS_execveat, directory, path, arguments, environment, flags);
}
#endif

#if !__GLIBC_PREREQ(2, 32)
static inline const char *strerrorname_np(int error)
{
#define E(name) [name] = #name
    /* clang-format off */
    static const char *const names[] = {
        "0", E(E2BIG), E(EACCES), E(EAGAIN), E(EBADF), E(EBUSY), E(ECANCELED), E(ECHILD),
        E(ECONNREFUSED), E(ECONNRESET), E(EDEADLK), E(EDESTADDRREQ), E(EDQUOT), E(EEXIST),
        E(EFAULT), E(EFBIG), E(EILSEQ), E(EINPROGRESS), E(EINTR), E(EINVAL), E(EIO), E(EISDIR),
        E(ELOOP), E(EMFILE), E(EMSGSIZE), E(ENAMETOOLONG), E(ENFILE), E(ENODATA), E(ENODEV),
        E(ENOENT), E(ENOEXEC), E(ENOLCK), E(ENOMEM), E(ENOSPC), E(ENOSYS), E(ENOTCONN), E(ENOTDIR),
        E(ENOTEMPTY), E(ENOTSOCK), E(ENOTTY), E(ENXIO), E(EOPNOTSUPP), E(EOVERFLOW), E(EPERM),
        E(EPIPE), E(ERANGE), E(EROFS), E(ESPIPE), E(ESRCH), E(ESTALE), E(ETIME), E(ETIMEDOUT),
        E(ETXTBSY), E(EXDEV),
    };
    /* clang-format on */
#undef E
    return (size_t)error < sizeof names / sizeof *names && names[error] ? names[error] : "unnamed";
}
#endif

#endif

#endif
