#include "rules/range.h"

#include <errno.h>

int range_of_request(int64_t base, int64_t offset, int64_t length, struct range *range)
{
    int64_t start;
    if (__builtin_add_overflow(base, offset, &start))
        return -EOVERFLOW;
    if (start < 0 || (length < 0 && start + length < 0))
        return -EINVAL;
    if (length > 0 && length - 1 > RANGE_MAX - start)
        return -EOVERFLOW;

    if (length < 0)
        *range = (struct range){start + length, start - 1};
    else
        *range = (struct range){start, length == 0 ? RANGE_MAX : start + (length - 1)};
    return 0;
}
