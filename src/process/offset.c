#include "process/offset.h"

#include "sys/calls.h"

#define NAPS 100

/* Two threads use one offset, or a handler does, or a jump left it half moved. */
void offset_contended(struct descriptor *entry)
{
    if (atomic_exchange(&entry->private_in, 0) != PEEK(sharing_epoch))
        return;
    /* The other call has announced exact bytes, which must not move under it. */
    for (int i = 0; i < NAPS && PEEK(entry->offset) == OFFSET_IN_USE; i++)
        sys_nap(100 * MICROSECOND);
}

int64_t offset_now(int fd, const struct identity *identity)
{
    int64_t offset = identity->entry ? PEEK(identity->entry->offset) : OFFSET_UNKNOWN;
    return offset >= 0 && descriptor_is_private(identity->entry) ? offset : sys_offset(fd);
}
