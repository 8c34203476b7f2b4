#include "preload/io/copy.h"

#include "access/operand.h"
#include "preload/wrap.h"
#include "sys/bpf.h"
#include "sys/calls.h"
#include "sys/memory.h"

#include <poll.h>
#include <sys/sendfile.h>

#define CLONE_FILE 0x40049409U
#define CLONE_RANGE 0x4020940dU

struct clone_range {
    int64_t source;
    uint64_t source_position;
    uint64_t length;
    uint64_t target_position;
};

/* Leaves the call to the kernel, which will reject it. */
static int unchecked(struct copy *copy, int in, int out, size_t length)
{
    *copy = (struct copy){.length = length};
    return is_registry_descriptor(in) || is_registry_descriptor(out) ? -EBADF : 0;
}

static bool is_regular(struct operand *operand)
{
    return descriptor_identify(operand->fd, &operand->identity) == 0 && operand->identity.regular;
}

static bool describe(struct operand *operand, int fd, enum action action, const int64_t *position)
{
    if (position && !sys_readable(position, sizeof *position))
        return false;
    *operand = position ? operand_at(fd, action, 0, *position) : operand_at_offset(fd, action, 0);
    bool appends =
        is_regular(operand) && action == ACTION_WRITE && operand->identity.state & FD_APPENDS;
    return operand->position >= 0 && !appends;
}

static bool describe_both(struct copy *copy, int in, const int64_t *in_position, int out,
                          const int64_t *out_position)
{
    return describe(&copy->operands[SOURCE], in, ACTION_READ, in_position) &&
           describe(&copy->operands[TARGET], out, ACTION_WRITE, out_position);
}

static bool is_blocking_pipe(const struct operand *operand)
{
    if (operand->identity.regular || sys_fcntl(operand->fd, F_GETPIPE_SZ, 0) < 0)
        return false;
    int flags = sys_fcntl(operand->fd, F_GETFL, 0);
    int wrong_mode = operand->action == ACTION_READ ? O_WRONLY : O_RDONLY;
    return !(flags & O_NONBLOCK) && (flags & (O_WRONLY | O_RDWR)) != wrong_mode;
}

/* Returns -EINTR if a signal handler has run. */
static long poll_once(struct pollfd *ready, bool is_cancellable)
{
#ifdef SYS_poll
    long number = SYS_poll, forever = -1;
#else
    long number = SYS_ppoll, forever = 0;
#endif
    if (!is_cancellable || bpf_kills(number, (long[6]){0}))
        return SYS(number, ready, 1, forever);
    int saved_errno = errno;
    int result = REAL(poll)(ready, 1, -1) < 0 ? -errno : 0;
    errno = saved_errno;
    return result;
}

/* A pipe may stay empty or full for ever, and no locker should wait for that. */
static int await_pipe(const struct copy *copy, size_t length)
{
    bool is_source = !copy->operands[SOURCE].identity.regular;
    const struct operand *pipe = &copy->operands[is_source ? SOURCE : TARGET];
    uint32_t file_state = copy->operands[is_source ? TARGET : SOURCE].identity.state;
    if (length == 0 || !(file_state & (is_source ? FD_WRITABLE : FD_READABLE)) ||
        pipe->placement != AT_OFFSET || !is_blocking_pipe(pipe))
        return 0;

    uint32_t interruptions = PEEK(this_thread.interruptions);
    struct pollfd ready = {.fd = pipe->fd, .events = is_source ? POLLIN : POLLOUT};
    while (poll_once(&ready, copy->is_cancellable) == -EINTR) {
        if (interruptions != PEEK(this_thread.interruptions))
            return -EINTR;
    }
    return 0;
}

int copy_begin_sendfile(struct copy *copy, int out, int in, const int64_t *position, size_t length)
{
    if (!describe_both(copy, in, position, out, NULL))
        return unchecked(copy, in, out, length);
    copy->call = COPY_BY_SENDFILE;
    int error = copy->operands[SOURCE].identity.regular ? await_pipe(copy, length) : 0;
    return error ? error : copy_enter(copy, length);
}

int copy_begin_splice(struct copy *copy, int in, const int64_t *in_position, int out,
                      const int64_t *out_position, size_t length, unsigned flags)
{
    if (length == 0) {
        *copy = (struct copy){0};
        return 0;
    }
    if (!describe_both(copy, in, in_position, out, out_position) ||
        copy->operands[SOURCE].identity.regular == copy->operands[TARGET].identity.regular)
        return unchecked(copy, in, out, length);
    copy->call = COPY_BY_SPLICE;
    int error = flags & SPLICE_F_NONBLOCK ? 0 : await_pipe(copy, length);
    return error ? error : copy_enter(copy, length);
}

int copy_begin_range(struct copy *copy, int in, const int64_t *in_position, int out,
                     const int64_t *out_position, size_t length, unsigned flags)
{
    bool is_valid = flags == 0 && describe_both(copy, in, in_position, out, out_position) &&
                    copy->operands[SOURCE].identity.regular &&
                    copy->operands[TARGET].identity.regular;
    return is_valid ? copy_enter(copy, length) : unchecked(copy, in, out, length);
}

bool ioctl_is_clone(unsigned long request)
{
    return (uint32_t)request == CLONE_FILE || (uint32_t)request == CLONE_RANGE;
}

int copy_begin_clone(struct copy *copy, int out, unsigned long request, void *argument)
{
    struct clone_range range = {.source = (int)(intptr_t)argument};
    if ((uint32_t)request == CLONE_RANGE) {
        if (!sys_readable(argument, sizeof range))
            return unchecked(copy, -1, out, 0);
        range = *(struct clone_range *)argument;
    }
    int64_t positions[] = {(int64_t)range.source_position, (int64_t)range.target_position};
    bool is_valid =
        describe_both(copy, (int)range.source, &positions[SOURCE], out, &positions[TARGET]) &&
        copy->operands[SOURCE].identity.regular && copy->operands[TARGET].identity.regular;
    copy->call = COPY_BY_CLONING;
    return is_valid ? copy_enter(copy, range.length ? range.length : INT64_MAX)
                    : unchecked(copy, (int)range.source, out, 0);
}

WRAP(ssize_t, sendfile64, (int out, int in, int64_t *position, size_t length))
{
    return CHECKED_COPY(copy_begin_sendfile(&copy, out, in, position, length),
                        REAL64(sendfile)(out, in, position, copy.length));
}

#if HAS_NARROW_OFFSETS
WRAP_NARROW(ssize_t, sendfile, sendfile64, (int out, int in, plain_offset *position, size_t length))
{
    if (position && !sys_readable(position, sizeof *position))
        return fail(-EFAULT);
    int64_t wide = position ? *position : 0;
    return CHECKED_COPY(
        copy_begin_sendfile(&copy, out, in, position ? &wide : NULL, length),
        REAL_AS(__typeof__(wrap_sendfile), "sendfile")(out, in, position, copy.length));
}
#else
ALIAS(sendfile, sendfile64);
#endif

WRAP(ssize_t, splice,
     (int in, int64_t *in_position, int out, int64_t *out_position, size_t length, unsigned flags))
{
    return COPY_WITH(true,
                     copy_begin_splice(&copy, in, in_position, out, out_position, length, flags),
                     REAL(splice)(in, in_position, out, out_position, copy.length, flags));
}

WRAP(ssize_t, copy_file_range,
     (int in, int64_t *in_position, int out, int64_t *out_position, size_t length, unsigned flags))
{
    return CHECKED_COPY(
        copy_begin_range(&copy, in, in_position, out, out_position, length, flags),
        REAL(copy_file_range)(in, in_position, out, out_position, copy.length, flags));
}

typedef int ioctl_function(int fd, unsigned long request, ...);

static NEVER_INLINE int clone_checked(ioctl_function *real, int fd, unsigned long request,
                                      void *argument)
{
    return CHECKED_COPY(copy_begin_clone(&copy, fd, request, argument),
                        real(fd, request, argument));
}

#define WRAP_IOCTL(name)                                                                           \
    WRAP(int, name, (int fd, unsigned long request, ...))                                          \
    {                                                                                              \
        void *argument = NEXT_ARGUMENT(request, void *);                                           \
        ioctl_function *real = REAL_AS(ioctl_function, #name);                                     \
        if (is_registry_descriptor(fd))                                                            \
            return fail(-EBADF);                                                                   \
        return ioctl_is_clone(request) ? clone_checked(real, fd, request, argument)                \
                                       : real(fd, request, argument);                              \
    }

WRAP_IOCTL(ioctl)
#if HAS_NARROW_OFFSETS
WRAP_IOCTL(__ioctl_time64)
#endif
