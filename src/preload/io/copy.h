/* Calls that copy between two descriptors inside the kernel. */
#ifndef MANDLOCK_PRELOAD_IO_COPY_H
#define MANDLOCK_PRELOAD_IO_COPY_H

#include "preload/io/copy_check.h"

/* Each returns as access_begin does. On 0, copy_end follows the real call. */
int copy_begin_sendfile(struct copy *copy, int out, int in, const int64_t *position, size_t length);
int copy_begin_splice(struct copy *copy, int in, const int64_t *in_position, int out,
                      const int64_t *out_position, size_t length, unsigned flags);
int copy_begin_range(struct copy *copy, int in, const int64_t *in_position, int out,
                     const int64_t *out_position, size_t length, unsigned flags);
int copy_begin_clone(struct copy *copy, int out, unsigned long request, void *argument);

bool ioctl_is_clone(unsigned long request);

/* `enter` and `real_call` may use `copy`. */
#define CHECKED_COPY(enter, real_call) COPY_WITH(false, enter, real_call)
#define COPY_WITH(cancellable, enter, real_call)                                                   \
    __extension__({                                                                                \
        struct copy copy;                                                                          \
        copy.is_cancellable = cancellable;                                                         \
        copy.call = COPY_BETWEEN_FILES;                                                            \
        int copy_error = enter;                                                                    \
        __typeof__(real_call) copy_result = copy_error ? fail(copy_error) : (real_call);           \
        if (!copy_error)                                                                           \
            copy_end(&copy, copy_result);                                                          \
        copy_result;                                                                               \
    })

#endif
