#include "preload/io/copy.h"

#include "access/operand.h"
#include "preload/wrap.h"
#include "process/offset.h"
#include "sys/bpf.h"
#include "sys/calls.h"
#include "sys/memory.h"

#include <limits.h>
#include <poll.h>
#include <sys/sendfile.h>

#define CLONE_FILE 0x40049409U
#define CLONE_RANGE 0x4020940dU
#define ATTEMPTS_AT_HOLDING 3

enum {
    SOURCE,
    TARGET
};

struct clone_range {
    int64_t source;
    uint64_t source_position;
    uint64_t length;
    uint64_t target_position;
};

/* Leaves the call to the kernel, which will reject it. */
static int unchecked(struct copy *copy, size_t length)
{
    *copy = (struct copy){.length = length};
    return 0;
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

static int begin(struct copy *copy, uint64_t length, enum waiting waiting)
{
    for (struct operand *operand = copy->operands; operand <= &copy->operands[TARGET]; operand++) {
        uint64_t room = (uint64_t)(RANGE_MAX - operand->position);
        operand->length = length < room ? length : room;
        operand->waiting = waiting;
    }
    return access_begin(&this_thread, copy->operands, 2);
}

static int64_t start_of(const struct operand *operand)
{
    return operand->placement == AT_OFFSET ? offset_now(operand->fd, &operand->identity)
                                           : operand->position;
}

/* How many of the wanted bytes the source has now; in doubt, all. */
static uint64_t bytes_available(const struct operand *source, uint64_t wanted, struct stat *status)
{
    int64_t start = source->identity.regular ? start_of(source) : -1;
    if (start < 0 || sys_fstat(source->fd, status) != 0)
        return wanted;
    if (start < status->st_size)
        return (uint64_t)(status->st_size - start) < wanted ? (uint64_t)(status->st_size - start)
                                                            : wanted;
    /* Files such as those of /proc have bytes past their size. */
    char byte;
    long found = sys_read_at(source->fd, &byte, 1, start);
    bool hides_size = (found > 0 || found == -ESPIPE) && sys_fstat(source->fd, status) == 0 &&
                      status->st_size <= start;
    return hides_size ? wanted : found > 0;
}

/* The kernel skips its checks for a count of 0, and rejects an unaligned or overflowing one. */
static bool count_can_be_cut(const struct copy *copy, uint64_t available)
{
    for (const struct operand *it = copy->operands; it <= &copy->operands[TARGET]; it++) {
        if (it->identity.regular && (sys_fcntl(it->fd, F_GETFL, 0) & O_DIRECT ||
                                     copy->length > (uint64_t)(SSIZE_MAX - start_of(it))))
            return false;
    }
    return available > 0;
}

/* Keeps the source from growing during the call, so that the count may be left as it is. */
static bool begin_with_end_held(struct copy *copy, uint64_t available, const struct stat *status)
{
    const struct operand *source = &copy->operands[SOURCE];
    copy->source_end = operand_of_resize(-1, status->st_size);
    copy->source_end.waiting = ONLY_TRIES;
    copy->source_end.identity = source->identity;
    copy->source_end.path = "";
    copy->source_end.status = status;
    if (access_begin(&this_thread, &copy->source_end, 1) != 0)
        return false;

    struct stat now;
    if (bytes_available(source, available + 1, &now) == available &&
        begin(copy, available, ONLY_TRIES) == 0)
        return true;
    access_end(&copy->source_end, 1, 0);
    return false;
}

/*
 * A lock past the source's end, or past the bytes that the target will get, is not in the way. But
 * the source may grow, and then the copy must not run on into that lock.
 */
static COLD int enter_beside_lock(struct copy *copy, uint64_t wanted, bool has_count)
{
    for (int attempt = 0;; attempt++) {
        struct stat status;
        uint64_t available = bytes_available(&copy->operands[SOURCE], wanted, &status);
        bool is_last = attempt == ATTEMPTS_AT_HOLDING;
        bool cuts =
            available < wanted && has_count && (is_last || count_can_be_cut(copy, available));
        if (cuts)
            copy->length = (size_t)available;
        int error = begin(copy, available, WAITS_AS_OPENED);
        if (error || cuts || available == wanted)
            return error;
        copy_end(copy, 0);
        if (begin_with_end_held(copy, available, &status))
            return 0;
        if (is_last)
            return -EAGAIN;
    }
}

/* With no lock anywhere in the bytes asked for, the source's size does not matter. */
static int enter(struct copy *copy, uint64_t wanted, bool has_count)
{
    copy->length = (size_t)wanted;
    copy->source_end = (struct operand){0};
    return begin(copy, wanted, ONLY_TRIES) == 0 ? 0 : enter_beside_lock(copy, wanted, has_count);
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

static bool may_poll(void)
{
#ifdef SYS_poll
    return !bpf_kills(SYS_poll, (long[6]){0});
#else
    return !bpf_kills(SYS_ppoll, (long[6]){0});
#endif
}

/* A pipe may stay empty or full for ever, and no locker should wait for that. */
static int await_pipe(const struct copy *copy, size_t length)
{
    bool is_source = !copy->operands[SOURCE].identity.regular;
    const struct operand *pipe = &copy->operands[is_source ? SOURCE : TARGET];
    uint32_t file_state = copy->operands[is_source ? TARGET : SOURCE].identity.state;
    if (length == 0 || !(file_state & (is_source ? FD_WRITABLE : FD_READABLE)) ||
        pipe->placement != AT_OFFSET || !is_blocking_pipe(pipe) || !may_poll())
        return 0;

    int saved_errno = errno;
    uint32_t interruptions = PEEK(this_thread.interruptions);
    struct pollfd ready = {.fd = pipe->fd, .events = is_source ? POLLIN : POLLOUT};
    while (REAL(poll)(&ready, 1, -1) < 0 && errno == EINTR) {
        if (interruptions != PEEK(this_thread.interruptions))
            return -EINTR;
    }
    errno = saved_errno;
    return 0;
}

int copy_begin_sendfile(struct copy *copy, int out, int in, const int64_t *position, size_t length)
{
    int64_t count = (int64_t)length;
    if (count < 0 || !describe_both(copy, in, position, out, NULL))
        return unchecked(copy, length);
    int error = copy->operands[SOURCE].identity.regular ? await_pipe(copy, length) : 0;
    return error ? error : enter(copy, length, true);
}

int copy_begin_splice(struct copy *copy, int in, const int64_t *in_position, int out,
                      const int64_t *out_position, size_t length, unsigned flags)
{
    if (!describe_both(copy, in, in_position, out, out_position) ||
        copy->operands[SOURCE].identity.regular == copy->operands[TARGET].identity.regular)
        return unchecked(copy, length);
    int error = flags & SPLICE_F_NONBLOCK ? 0 : await_pipe(copy, length);
    return error ? error : enter(copy, length, true);
}

int copy_begin_range(struct copy *copy, int in, const int64_t *in_position, int out,
                     const int64_t *out_position, size_t length, unsigned flags)
{
    bool is_valid = flags == 0 && describe_both(copy, in, in_position, out, out_position) &&
                    copy->operands[SOURCE].identity.regular &&
                    copy->operands[TARGET].identity.regular;
    return is_valid ? enter(copy, length, true) : unchecked(copy, length);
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
            return unchecked(copy, 0);
        range = *(struct clone_range *)argument;
    }
    int64_t positions[] = {(int64_t)range.source_position, (int64_t)range.target_position};
    bool is_valid =
        describe_both(copy, (int)range.source, &positions[SOURCE], out, &positions[TARGET]) &&
        copy->operands[SOURCE].identity.regular && copy->operands[TARGET].identity.regular;
    return is_valid ? enter(copy, range.length ? range.length : INT64_MAX, false)
                    : unchecked(copy, 0);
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
    return CHECKED_COPY(copy_begin_splice(&copy, in, in_position, out, out_position, length, flags),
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
        return ioctl_is_clone(request) ? clone_checked(real, fd, request, argument)                \
                                       : real(fd, request, argument);                              \
    }

WRAP_IOCTL(ioctl)
#if HAS_NARROW_OFFSETS
WRAP_IOCTL(__ioctl_time64)
#endif
