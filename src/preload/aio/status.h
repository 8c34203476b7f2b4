/* The outcome of an AIO request, and waiting for it. All of this is safe in a signal handler. */
#ifndef MANDLOCK_PRELOAD_AIO_STATUS_H
#define MANDLOCK_PRELOAD_AIO_STATUS_H

#include <aio.h>
#include <stdint.h>

#define STATUS_NO_TIMEOUT INT64_MAX

/* Takes a count or a negative errno. After any but -EINPROGRESS the program may free the block. */
void status_set(struct aiocb *block, ssize_t result);

int status_error(const struct aiocb *block);
ssize_t status_count(const struct aiocb *block);

/*
 * Sleeps until a listed request is over, for at most timeout nanoseconds. A cancellation point.
 * Returns 0, -EAGAIN or -EINTR.
 */
int status_await_any(const struct aiocb *const *list, int count, int64_t timeout);

#endif
