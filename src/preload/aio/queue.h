/*
 * Carries out AIO requests. The C library's own threads would do so without passing a wrapper.
 * A descriptor with requests has one thread, which takes them in order and may sleep on a lock.
 */
#ifndef MANDLOCK_PRELOAD_AIO_QUEUE_H
#define MANDLOCK_PRELOAD_AIO_QUEUE_H

#include "preload/aio/notice.h"

#include <aio.h>
#include <stdint.h>

enum operation {
    OPERATION_READ,
    OPERATION_WRITE,
    OPERATION_SYNC,
    OPERATION_SYNC_DATA,
};

/* The request holds list, which may be NULL, until it is over. Returns 0 or -EAGAIN. */
int queue_submit(struct aiocb *block, enum operation operation, int64_t offset,
                 struct list_notice *list);

/* Cancels one request, or with NULL all of fd's, unless begun. Answers as aio_cancel does. */
int queue_cancel(int fd, const struct aiocb *block);

#endif
