/*
 * Under --supervise, the commonest calls go past the agent once the library has checked them. That
 * spares them the round trip, during which any signal could make them fail with EINTR.
 */
#ifndef MANDLOCK_PRELOAD_SUPERVISED_PAST_AGENT_H
#define MANDLOCK_PRELOAD_SUPERVISED_PAST_AGENT_H

#include "sys/symbols.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* For constructors. Calls that come before them go through the agent. */
bool past_agent_applies(void);

/* These stand in for the C library's own functions, and are cancellation points like them. */
ssize_t past_agent_read(int fd, void *buffer, size_t length);
ssize_t past_agent_write(int fd, const void *buffer, size_t length);
ssize_t past_agent_pread(int fd, void *buffer, size_t length, int64_t position);
ssize_t past_agent_pwrite(int fd, const void *buffer, size_t length, int64_t position);

/* For stdio. `number` is SYS_read or SYS_write. */
ssize_t past_agent_transfer(long number, int fd, const void *buffer, size_t length,
                            int64_t position, bool is_cancellable);

/* Unless another preloaded library comes between, which must still see the call. */
#define REPLACE_LIBC(pointer, name, function)                                                      \
    (symbol_is_wrapped_further_on(name) ? (void)0 : POKE(pointer, function))

#endif
