/* Takes call->subject: claim it, wait for I/O in flight, ask the kernel, settle. */
#ifndef MANDLOCK_PROCESS_ACQUIRE_H
#define MANDLOCK_PROCESS_ACQUIRE_H

#include "process/call.h"
#include "process/request.h"

int acquire(struct call *call, const struct request *request);

#endif
