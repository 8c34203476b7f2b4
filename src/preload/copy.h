/* Calls that copy between two descriptors inside the kernel. */
#ifndef MANDLOCK_PRELOAD_COPY_H
#define MANDLOCK_PRELOAD_COPY_H

#include "process/gate.h"

struct copy {
    struct side sides[2];
    size_t length; /* to ask of the real call: no more than has been checked */
};

/* Each returns as gate_enter does. On 0, copy_leave follows the real call. */
int copy_enter_sendfile(struct copy *copy, int out, int in, const int64_t *position, size_t length);
int copy_enter_splice(struct copy *copy, int in, const int64_t *in_position, int out,
                      const int64_t *out_position, size_t length, unsigned flags);
int copy_enter_range(struct copy *copy, int in, const int64_t *in_position, int out,
                     const int64_t *out_position, size_t length, unsigned flags);
int copy_enter_clone(struct copy *copy, int out, unsigned long request, void *argument);

static inline void copy_leave(struct copy *copy, int64_t result)
{
    gate_leave(copy->sides, 2, result);
}

bool ioctl_is_clone(unsigned long request);

/* `enter` and `real_call` may use `copy`. */
#define THROUGH_COPY_GATE(enter, real_call)                                                        \
    __extension__({                                                                                \
        struct copy copy;                                                                          \
        int copy_error = enter;                                                                    \
        __typeof__(real_call) copy_result = copy_error ? fail(copy_error) : (real_call);           \
        if (!copy_error)                                                                           \
            copy_leave(&copy, copy_result);                                                        \
        copy_result;                                                                               \
    })

#endif
