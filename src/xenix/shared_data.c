/* The calls of <sys/sd.h>. To have entered a segment is to have its file's turn. */
#include "xenix/attachment.h"
#include "xenix/entry.h"

#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The header's declaration has no prototype, and so cannot stand beside the definition. */
#define sdget sdget_as_declared
#include <sys/sd.h>
#undef sdget
XENIX_CALL char *sdget(const char *path, int flags, ...);

#define ALL_FLAGS (SD_WRITE | SD_CREAT | SD_UNLOCK | SD_NOWAIT)
#define FIRST_VERSION 1

/* musl comes without the kernel's headers. */
enum {
    FUTEX_WAIT,
    FUTEX_WAKE
};

static int create_segment(const char *path, int flags, long size, int mode)
{
    if (size <= 0 || size > SEGMENT_SIZE_MAX)
        return -EINVAL;
    struct segment_header header = {.name = {SEGMENT_MAGIC, NAME_FORMAT},
                                    .size = (uint32_t)size,
                                    .is_unlocked = (flags & SD_UNLOCK) != 0,
                                    .version = FIRST_VERSION};
    struct name_plan plan = {.header = &header.name,
                             .header_size = sizeof header,
                             .blocks = 1 + (size + NAME_BLOCK - 1) / NAME_BLOCK,
                             .mode = name_mode(mode),
                             .open_flags = O_RDWR | O_CLOEXEC,
                             .claim = name_claim};
    return name_create(path, &plan);
}

static int open_segment(const char *path, int flags)
{
    /* A reader's sdleave changes the version too, if the file's mode lets it. */
    int fd = name_open(path, SEGMENT_MAGIC, O_RDWR | O_CLOEXEC);
    if ((fd == -EACCES || fd == -EROFS) && !(flags & SD_WRITE))
        fd = name_open(path, SEGMENT_MAGIC, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return fd;
    int error = name_is_in_use(fd);
    if (error >= 0)
        error = error ? name_join(fd) : -ENAVAIL;
    return error ? name_give_up(fd, error) : fd;
}

static int attach(const char *path, int flags, long size, int mode, struct attachment **attachment)
{
    if (flags & ~ALL_FLAGS)
        return -EINVAL;
    *attachment = attachment_of(path);
    if (*attachment && flags & SD_CREAT)
        return -EEXIST;
    if (*attachment && (*attachment)->attached_by == getpid())
        return -EINVAL;
    if (*attachment)
        return attachment_adopt(*attachment, flags & SD_WRITE);

    int fd = flags & SD_CREAT ? create_segment(path, flags, size, mode) : open_segment(path, flags);
    if (fd < 0)
        return fd;
    int error = attachment_make(fd, path, flags & SD_WRITE, attachment);
    return error ? name_give_up(fd, error) : 0;
}

char *sdget(const char *path, int flags, ...)
{
    va_list arguments;
    va_start(arguments, flags);
    long size = flags & SD_CREAT ? va_arg(arguments, long) : 0;
    int mode = flags & SD_CREAT ? va_arg(arguments, int) : 0;
    va_end(arguments);

    struct attachment *attachment = NULL;
    if (reported(attach(path, flags, size, mode, &attachment)) != 0 || !attachment)
        return MAP_FAILED; /* which is (char *)-1 */
    return attachment->data;
}

static int enter(struct attachment *attachment, int flags)
{
    if (!attachment || flags & ~ALL_FLAGS || (flags & SD_WRITE && !attachment->is_writable))
        return -EINVAL;
    if (!attachment->header->is_unlocked) {
        int fd = attachment_descriptor(attachment);
        if (fd < 0)
            return fd;
        /* To ask again would be to queue behind those who wait for the caller. */
        if (attachment->entered_by == getpid() && name_turn_holder(fd) == HELD_BY_CALLER)
            return 0;
        int error = name_take_turn(fd, !(flags & SD_NOWAIT));
        if (error)
            return error;
    }
    attachment->entered_by = getpid();
    return 0;
}

static void advance_version(struct segment_header *header)
{
    uint32_t version = header->version;
    while (!atomic_compare_exchange_weak(&header->version, &version,
                                         version < INT32_MAX ? version + 1 : FIRST_VERSION))
        continue;
    syscall(SYS_futex, &header->version, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}

static int leave(struct attachment *attachment)
{
    attachment->entered_by = 0;
    if (attachment->has_write_permission)
        advance_version(attachment->header);
    if (attachment->header->is_unlocked)
        return 0;
    int fd = attachment_descriptor(attachment);
    return fd < 0 ? fd : name_end_turn(fd);
}

static void leave_if_entered(struct attachment *attachment)
{
    if (attachment->entered_by == getpid())
        leave(attachment);
}

/* The turn would end by itself, but those in sdwaitv would not hear of the last changes. */
__attribute__((destructor)) static void leave_at_exit(void)
{
    for (struct attachment *entry = attachment_first(); entry; entry = entry->next)
        leave_if_entered(entry);
}

XENIX_CALL int sdenter(void *addr, int flags)
{
    return reported(enter(attachment_at(addr), flags));
}

XENIX_CALL int sdleave(void *addr)
{
    struct attachment *attachment = attachment_at(addr);
    return reported(attachment ? leave(attachment) : -EINVAL);
}

XENIX_CALL int sdfree(void *addr)
{
    struct attachment *attachment = attachment_at(addr);
    if (!attachment)
        return reported(-EINVAL);
    leave_if_entered(attachment);
    attachment_end(attachment);
    return 0;
}

static int version_of(const struct attachment *attachment)
{
    return (int)(attachment->header->version & INT32_MAX);
}

XENIX_CALL int sdgetv(void *addr)
{
    const struct attachment *attachment = attachment_at(addr);
    return reported(attachment ? version_of(attachment) : -EINVAL);
}

XENIX_CALL int sdwaitv(void *addr, int vnum)
{
    const struct attachment *attachment = attachment_at(addr);
    if (!attachment)
        return reported(-EINVAL);
    _Atomic uint32_t *version = &attachment->header->version;
    while (*version == (uint32_t)vnum) {
        if (syscall(SYS_futex, version, FUTEX_WAIT, vnum, NULL, NULL, 0) != 0 && errno != EAGAIN)
            return -1;
    }
    return version_of(attachment);
}
