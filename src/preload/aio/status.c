#include "preload/aio/status.h"

#include "sys/calls.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>

/* The fields that the C library's own AIO uses. */
#ifdef __GLIBC__
#define ERROR_FIELD __error_code
#define COUNT_FIELD __return_value
#else
#define ERROR_FIELD __err
#define COUNT_FIELD __ret
#endif

#define FUTEX_OP_WAIT 0
#define FUTEX_OP_WAKE 1
#define LONGEST_SLEEP (3600 * SECOND) /* fits a 32-bit time_t */

static _Atomic uint32_t completions;

void status_set(struct aiocb *block, ssize_t result)
{
    block->COUNT_FIELD = result < 0 ? -1 : result;
    __atomic_store_n(&block->ERROR_FIELD, result < 0 ? (int)-result : 0, __ATOMIC_RELEASE);
    if (result == -EINPROGRESS)
        return;
    atomic_fetch_add(&completions, 1);
    SYS(SYS_futex, &completions, FUTEX_OP_WAKE, INT_MAX);
}

int status_error(const struct aiocb *block)
{
    return __atomic_load_n(&block->ERROR_FIELD, __ATOMIC_ACQUIRE);
}

ssize_t status_count(const struct aiocb *block)
{
    return block->COUNT_FIELD;
}

static bool must_wait(const struct aiocb *const *list, int count)
{
    bool any_listed = false;
    for (int i = 0; i < count; i++) {
        if (list[i] && status_error(list[i]) != EINPROGRESS)
            return false;
        any_listed |= list[i] != NULL;
    }
    return any_listed;
}

/* Only a futex wait without a timeout resumes under SA_RESTART. */
static long sleep_cancellably(uint32_t seen, int64_t timeout)
{
    int old_type;
    pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &old_type);
    long result =
        timeout == STATUS_NO_TIMEOUT
            ? SYS(SYS_futex, &completions, FUTEX_OP_WAIT, seen, NULL)
            : sys_futex_wait(&completions, seen, timeout < LONGEST_SLEEP ? timeout : LONGEST_SLEEP);
    pthread_setcanceltype(old_type, NULL);
    return result;
}

int status_await_any(const struct aiocb *const *list, int count, int64_t timeout)
{
    int64_t began = sys_now();
    pthread_testcancel();
    for (;;) {
        uint32_t seen = atomic_load(&completions);
        if (!must_wait(list, count))
            return 0;
        int64_t left = timeout == STATUS_NO_TIMEOUT ? timeout : timeout - (sys_now() - began);
        if (left <= 0)
            return -EAGAIN;
        /* The signal that gives notice of a request is no reason to fail the wait for it. */
        if (sleep_cancellably(seen, left) == -EINTR && must_wait(list, count))
            return -EINTR;
    }
}
