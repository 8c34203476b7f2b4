/* The lock calls of XENIX, FreeBSD and AUSAM. */
#include "locks/ausam.h"
#include "locks/fast_lock.h"
#include "locks/request.h"
#include "preload/wrap.h"
#include "process/offset.h"
#include "process/startup.h"
#include "rules/unprototyped.h"
#include "start/load_warning.h"
#include "sys/calls.h"
#include "sys/message.h"

#include <limits.h>
#include <mandlock/mandlock.h>
#include <pthread.h>
#define MANDLOCK_PLAIN_NAMES
#include <sys/locking.h>

#define SVR4_NBLCK 20

enum {
    AUSAM_READLOCK,
    AUSAM_WRITELOCK,
    AUSAM_UNLOCK
};

static _Atomic bool is_in_front;

/* These entry points work even when the library came too late to intercept anything. */
static void check_load_order(void)
{
    if (LIKELY(PEEK(is_in_front)))
        return;
    if (symbol_own_path()) {
        POKE(is_in_front, true);
        return;
    }
    load_warn_of_order();
    /* Any number may name another file by now. */
    descriptors_forget(0, INT_MAX);
}

static int range_from_offset(struct request *request, int64_t size)
{
    int64_t offset = offset_now(request->fd, request->identity);
    return offset < 0 ? (int)offset : range_of_request(offset, 0, size, &request->range);
}

static int apply(const struct request *request)
{
    return fast_lock_applies(request->fd) &&
                   fast_lock(request->fd, request->range, request->strength, request->enforcement)
               ? 0
               : request_apply(&this_thread, request);
}

static int lock_special_file(int fd)
{
    struct stat status;
    if (sys_fstat(fd, &status) != 0 || sys_fcntl(fd, F_GETFL, 0) & O_PATH)
        return -EBADF;
    return S_ISDIR(status.st_mode) ? -EISDIR : 0;
}

EXPORT int mandlock_locking(int fildes, int mode, long size)
{
    /* Where libx has a copy of this library, dlsym on its handle finds that and not the preload. */
    __typeof__(mandlock_locking) *first =
        LIKELY(PEEK(is_in_front)) ? NULL : symbol_in_earlier_copy("mandlock_locking");
    if (first)
        return first(fildes, mode, size);
    check_load_order();
    struct identity identity;
    if (descriptor_identify(fildes, &identity) != 0)
        return fail(-EBADF);
    if (mode == SVR4_NBLCK)
        mode = LK_NBLCK;
    if (mode < LK_UNLCK || mode > LK_NBRLCK)
        return fail(-EINVAL);
    if (!identity.regular)
        return result_of(lock_special_file(fildes));

    struct request request = {.fd = fildes,
                              .identity = &identity,
                              .kind = KIND_RECORD,
                              .enforcement = ENFORCED_ALWAYS,
                              .patience = mode == LK_LOCK || mode == LK_RLCK ? WAIT_FOREVER : 0,
                              .busy_error = -EACCES};
    if (mode != LK_UNLCK)
        request.strength = mode == LK_LOCK || mode == LK_NBLCK ? STRENGTH_EXCLUSIVE
                                                               : config.settings.dialect->read_lock;

    int error = range_from_offset(&request, size);
    if (error == -EOVERFLOW)
        error = range_from_offset(&request, 0);
    return result_of(error ? error : apply(&request));
}

/* The size that a caller meant, who may have passed an int with no prototype in sight. */
static COLD long size_meant(int fd, long size)
{
    int64_t offset = sys_offset(fd);
    long likeliest = unprototyped_long(size);
    /* The largest unsigned size, from byte 0, is one way to say "the whole file". */
    if (likeliest == -1 && offset == 0)
        return size;
    if (likeliest == size && offset + unprototyped_as_negative(size) >= 0)
        message_once(TOPIC_AMBIGUOUS_SIZE,
                     "locking() took a size of 2 to 4 GiB as given, but it may be a negative int; "
                     "compile the program with <sys/locking.h>");
    return likeliest;
}

EXPORT int locking(int fildes, int mode, long size)
{
    if (UNLIKELY(unprototyped_as_negative(size)))
        size = size_meant(fildes, size);
    return mandlock_locking(fildes, mode, size);
}

EXPORT int mandlock_queued_lock(int fildes, int mode, long byte)
{
    check_load_order();
    struct identity identity;
    if (descriptor_identify(fildes, &identity) != 0)
        return fail(-EBADF);
    if (!identity.regular || byte < 0 || mode < LK_UNLCK || mode > LK_NBLCK)
        return fail(-EINVAL);
    struct request request = {.fd = fildes,
                              .identity = &identity,
                              .range = {byte, byte},
                              .kind = KIND_RECORD,
                              .strength = mode == LK_UNLCK ? STRENGTH_NONE : STRENGTH_EXCLUSIVE,
                              .enforcement = ENFORCED_NEVER,
                              .patience = mode == LK_LOCK ? WAIT_FOREVER : 0,
                              .busy_error = -EACCES,
                              .in_order = true};
    return result_of(request_apply(&this_thread, &request));
}

static int lockf_on_special_file(int fd, int function, int64_t size)
{
    struct stat status;
    if (is_registry_descriptor(fd))
        return fail(-EBADF);
    if (process_dialect()->bsd_lockf && sys_fstat(fd, &status) == 0 &&
        (S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode)))
        return fail(-EINVAL);
    return REAL64(lockf)(fd, function, size);
}

static int lockf_test(struct request *request)
{
    bool is_bsd = config.settings.dialect->bsd_lockf;
    struct kernel_lock found;
    request->strength = is_bsd ? STRENGTH_EXCLUSIVE : STRENGTH_SHARED;
    int result = request_test(&this_thread, request, &found);
    return result > 0 ? -(is_bsd ? EAGAIN : EACCES) : result;
}

/* `largest` is the greatest offset that the caller's off_t can hold. */
static int lockf_checked(int fd, int function, int64_t size, int64_t largest)
{
    struct identity identity;
    if (descriptor_identify(fd, &identity) != 0 || !identity.regular)
        return lockf_on_special_file(fd, function, size);
    if (function != F_ULOCK && function != F_LOCK && function != F_TLOCK && function != F_TEST)
        return fail(-EINVAL);
    if (function == F_LOCK)
        pthread_testcancel();

    struct request request = {.fd = fd,
                              .identity = &identity,
                              .kind = KIND_RECORD,
                              .strength = function == F_ULOCK ? STRENGTH_NONE : STRENGTH_EXCLUSIVE,
                              .enforcement = settings_policy(&config.settings)->records,
                              .patience = function == F_LOCK ? WAIT_FOREVER : 0};
    int error = range_from_offset(&request, size);
    if (error)
        return fail(error);
    if (function == F_TEST)
        return result_of(lockf_test(&request));
    if (function != F_ULOCK && !(identity.state & FD_WRITABLE))
        return fail(-EBADF);
    if (function == F_ULOCK && request.range.end == largest && config.settings.dialect->bsd_lockf)
        request.range.end = RANGE_MAX;
    return result_of(apply(&request));
}

WRAP_NARROW(int, lockf, lockf64, (int fd, int function, plain_offset size))
{
    return lockf_checked(fd, function, size, HAS_NARROW_OFFSETS ? INT32_MAX : INT64_MAX);
}

WRAP(int, lockf64, (int fd, int function, int64_t size))
{
    return lockf_checked(fd, function, size, INT64_MAX);
}

EXPORT int mandlock_ausam_lock(int mode, int fildes)
{
    check_load_order();
    if (mode == AUSAM_UNLOCK)
        return result_of(ausam_unlock(&this_thread));
    if (mode != AUSAM_READLOCK && mode != AUSAM_WRITELOCK)
        return fail(-EINVAL);
    return result_of(ausam_lock(&this_thread, fildes,
                                mode == AUSAM_READLOCK ? STRENGTH_SHARED : STRENGTH_EXCLUSIVE));
}
