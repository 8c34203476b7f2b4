/* Calls that copy between two descriptors inside the kernel. */
#ifndef MANDLOCK_PRELOAD_IO_COPY_H
#define MANDLOCK_PRELOAD_IO_COPY_H

#include "access/access.h"

struct copy {
    struct operand operands[2];
    struct operand
        source_end; /* held still if it has a call; above the operands, as the outer call */
    size_t length;  /* to ask of the real call: the caller's, unless a lock lies past the source's
                       end */
};

/* Each returns as access_begin does. On 0, copy_end follows the real call. */
int copy_begin_sendfile(struct copy *copy, int out, int in, const int64_t *position, size_t length);
int copy_begin_splice(struct copy *copy, int in, const int64_t *in_position, int out,
                      const int64_t *out_position, size_t length, unsigned flags);
int copy_begin_range(struct copy *copy, int in, const int64_t *in_position, int out,
                     const int64_t *out_position, size_t length, unsigned flags);
int copy_begin_clone(struct copy *copy, int out, unsigned long request, void *argument);

static inline void copy_end(struct copy *copy, int64_t result)
{
    access_end(copy->operands, 2, result);
    if (UNLIKELY(copy->source_end.call))
        access_end(&copy->source_end, 1, 0);
}

bool ioctl_is_clone(unsigned long request);

/* `enter` and `real_call` may use `copy`. */
#define CHECKED_COPY(enter, real_call)                                                             \
    __extension__({                                                                                \
        struct copy copy;                                                                          \
        int copy_error = enter;                                                                    \
        __typeof__(real_call) copy_result = copy_error ? fail(copy_error) : (real_call);           \
        if (!copy_error)                                                                           \
            copy_end(&copy, copy_result);                                                          \
        copy_result;                                                                               \
    })

#endif
