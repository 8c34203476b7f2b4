/* POSIX AIO. These replace the C library's calls, whose threads do their I/O past the wrappers. */
#include "preload/aio/queue.h"
#include "preload/aio/status.h"
#include "preload/versions.h"
#include "preload/wrap.h"
#include "sys/calls.h"

#include <string.h>

#define PRIORITY_MAX 20 /* glibc's AIO_PRIO_DELTA_MAX */

/* The control blocks of the plain and the 64-bit names differ only in the size of aio_offset. */
typedef int64_t offset_reader(const struct aiocb *block);

static int64_t wide_offset(const struct aiocb *block)
{
    return block->aio_offset;
}

/* A request that cannot be queued has its error in its block too, for the sake of lio_listio. */
static int submit(struct aiocb *block, int opcode, offset_reader *offset_of,
                  struct list_notice *list)
{
    bool is_in_order = block->aio_reqprio >= 0 && block->aio_reqprio <= PRIORITY_MAX;
    bool is_known = opcode == LIO_READ || opcode == LIO_WRITE;
    int result = is_in_order && is_known
                     ? queue_submit(block, opcode == LIO_READ ? OPERATION_READ : OPERATION_WRITE,
                                    offset_of(block), list)
                     : -EINVAL;
    if (result < 0)
        status_set(block, result);
    /* glibc takes an unknown operation, and lets it fail afterwards. */
    return is_in_order && !is_known ? 0 : result;
}

static bool is_request(const struct aiocb *block)
{
    return block && block->aio_lio_opcode != LIO_NOP;
}

static int await_all(struct aiocb *const *blocks, int count)
{
    int result = 0;
    for (int i = 0; i < count; i++) {
        const struct aiocb *block = blocks[i];
        if (!is_request(block))
            continue;
        if (status_await_any(&block, 1, STATUS_NO_TIMEOUT) == -EINTR)
            return -EINTR;
        if (status_error(block) != 0)
            result = -EIO;
    }
    return result;
}

static int submit_list(int mode, struct aiocb *const *blocks, int count,
                       const struct sigevent *event, offset_reader *offset_of)
{
    if ((mode != LIO_WAIT && mode != LIO_NOWAIT) || count < 0)
        return -EINVAL;
    struct list_notice *list = NULL;
    if (mode == LIO_NOWAIT && event) {
        list = list_notice_new(event);
        if (!list)
            return -EAGAIN;
    }

    int result = 0;
    bool any_is_queued = false;
    for (int i = 0; i < count; i++) {
        if (!is_request(blocks[i]))
            continue;
        int error = submit(blocks[i], blocks[i]->aio_lio_opcode, offset_of, list);
        result = error ? error : result;
        any_is_queued |= !error;
    }
    list_notice_release(list);
    return mode == LIO_WAIT && any_is_queued ? await_all(blocks, count) : result;
}

static int suspend(const struct aiocb *const *blocks, int count, int64_t seconds, long nanoseconds)
{
    if (count < 0 || nanoseconds < 0 || nanoseconds >= SECOND)
        return -EINVAL;
    if (seconds >= STATUS_NO_TIMEOUT / SECOND)
        return status_await_any(blocks, count, STATUS_NO_TIMEOUT);
    return status_await_any(blocks, count, seconds < 0 ? 0 : seconds * SECOND + nanoseconds);
}

#define SUSPEND_CALL(name, seconds_type)                                                           \
    struct name##_timeout {                                                                        \
        seconds_type seconds;                                                                      \
        long nanoseconds;                                                                          \
    };                                                                                             \
    WRAP(int, name,                                                                                \
         (const struct aiocb *const *blocks, int count, const struct name##_timeout *timeout))     \
    {                                                                                              \
        return result_of(timeout ? suspend(blocks, count, timeout->seconds, timeout->nanoseconds)  \
                                 : suspend(blocks, count, INT64_MAX, 0));                          \
    }

#define LIST_PARAMETERS (int mode, struct aiocb *const *blocks, int count, struct sigevent *event)

WRAP(int, aio_read64, (struct aiocb * block))
{
    return result_of(submit(block, LIO_READ, wide_offset, NULL));
}

WRAP(int, aio_write64, (struct aiocb * block))
{
    return result_of(submit(block, LIO_WRITE, wide_offset, NULL));
}

WRAP(int, lio_listio64, LIST_PARAMETERS)
{
    return result_of(submit_list(mode, blocks, count, event, wide_offset));
}

#if HAS_NARROW_OFFSETS
/* The offset of a control block that came by a plain name. */
static int64_t plain_offset_of(const struct aiocb *block)
{
    plain_offset offset;
    memcpy(&offset, &block->aio_offset, sizeof offset);
    return libc_is_musl() ? wide_offset(block) : offset;
}
#else
#define plain_offset_of wide_offset
#endif

WRAP(int, aio_read, (struct aiocb * block))
{
    return result_of(submit(block, LIO_READ, plain_offset_of, NULL));
}

WRAP(int, aio_write, (struct aiocb * block))
{
    return result_of(submit(block, LIO_WRITE, plain_offset_of, NULL));
}

WRAP(int, lio_listio, LIST_PARAMETERS)
{
    return result_of(submit_list(mode, blocks, count, event, plain_offset_of));
}

#if HAS_OLD_VERSIONS
/*
 * The version from before 2.4 turns off the notice of each request in a list. It ceased to when
 * glibc 2.34 moved it from librt into the C library.
 */
static void quieten(int mode, struct aiocb *const *blocks, int count)
{
    if ((mode != LIO_WAIT && mode != LIO_NOWAIT) || symbol_in_libc("lio_listio"))
        return;
    for (int i = 0; i < count; i++) {
        if (is_request(blocks[i]))
            blocks[i]->aio_sigevent.sigev_notify = SIGEV_NONE;
    }
}

#define LIST_VERSIONS(name)                                                                        \
    CURRENT_VERSION(name, "GLIBC_2.34");                                                           \
    WRAP_VERSION(int, name##_in_librt, name, "GLIBC_2.4", LIST_PARAMETERS)                         \
    {                                                                                              \
        return wrap_##name(mode, blocks, count, event);                                            \
    }                                                                                              \
    WRAP_VERSION(int, old_##name, name, EARLY_VERSION("GLIBC_2.1"), LIST_PARAMETERS)               \
    {                                                                                              \
        quieten(mode, blocks, count);                                                              \
        return wrap_##name(mode, blocks, count, event);                                            \
    }

LIST_VERSIONS(lio_listio)
LIST_VERSIONS(lio_listio64)
#endif

SUSPEND_CALL(aio_suspend, long)
ALIAS(aio_suspend64, aio_suspend);
#if UINTPTR_MAX == UINT32_MAX
SUSPEND_CALL(__aio_suspend_time64, int64_t)
#endif

static bool is_open(int fd)
{
    return sys_fcntl(fd, F_GETFD, 0) >= 0 && !is_registry_descriptor(fd);
}

WRAP(int, aio_fsync, (int how, struct aiocb *block))
{
    if (how != O_SYNC && how != O_DSYNC)
        return fail(-EINVAL);
    if (!is_open(block->aio_fildes))
        return fail(-EBADF);
    return result_of(
        queue_submit(block, how == O_SYNC ? OPERATION_SYNC : OPERATION_SYNC_DATA, 0, NULL));
}
ALIAS(aio_fsync64, aio_fsync);

WRAP(int, aio_cancel, (int fd, struct aiocb *block))
{
    if (!is_open(fd))
        return fail(-EBADF);
    return block && block->aio_fildes != fd ? fail(-EINVAL) : queue_cancel(fd, block);
}
ALIAS(aio_cancel64, aio_cancel);

WRAP(int, aio_error, (const struct aiocb *block))
{
    return status_error(block);
}
ALIAS(aio_error64, aio_error);

WRAP(ssize_t, aio_return, (struct aiocb * block))
{
    return status_count(block);
}
ALIAS(aio_return64, aio_return);
