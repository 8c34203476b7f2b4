/* Which bytes a copy is checked for, when it asks for more than its source has. */
#ifndef MANDLOCK_PRELOAD_IO_COPY_CHECK_H
#define MANDLOCK_PRELOAD_IO_COPY_CHECK_H

#include "access/access.h"

enum {
    SOURCE,
    TARGET
};

enum copy_call {
    COPY_BETWEEN_FILES,
    COPY_BY_SENDFILE,
    COPY_BY_SPLICE,
    COPY_BY_CLONING /* has no count to cut, and ends at the size that stat gives */
};

struct copy {
    struct operand operands[2];
    struct operand source_end; /* held still if it has a call; as the outer call, it lies above */
    bool is_cancellable;       /* the real call is a cancellation point */
    enum copy_call call;
    size_t length; /* to ask of the real call: the caller's, unless that would reach a lock */
};

/* Returns as access_begin does, for operands that lack only their lengths. */
int copy_enter(struct copy *copy, uint64_t wanted);

static inline void copy_end(struct copy *copy, int64_t result)
{
    access_end(copy->operands, 2, result);
    if (UNLIKELY(copy->source_end.call))
        access_end(&copy->source_end, 1, 0);
}

#endif
