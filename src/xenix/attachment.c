#include "xenix/attachment.h"

#include "xenix/entry.h"

#include <fcntl.h>
#include <stddef.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

_Static_assert(offsetof(struct segment_header, size) == 12 && sizeof(struct segment_header) == 24,
               "the stored format is the same for every ABI");

static _Atomic(struct attachment *) attachments;

struct attachment *attachment_first(void)
{
    return attachments;
}

struct attachment *attachment_at(const void *address)
{
    struct attachment *entry = address ? attachments : NULL;
    while (entry && entry->data != address)
        entry = entry->next;
    return entry;
}

struct attachment *attachment_of(const char *path)
{
    struct stat file;
    struct attachment *entry = stat(path, &file) == 0 ? attachments : NULL;
    while (entry && !(entry->data && is_same_file(&entry->file, &file)))
        entry = entry->next;
    return entry;
}

static struct attachment *take_entry(void)
{
    struct attachment *entry = attachments;
    while (entry && atomic_exchange(&entry->is_taken, true))
        entry = entry->next;
    if (entry)
        return entry;
    entry = calloc(1, sizeof *entry);
    if (!entry)
        return NULL;
    entry->is_taken = true;
    while (!atomic_compare_exchange_weak(&attachments, &entry->next, entry))
        continue;
    return entry;
}

static int protection(bool is_writable)
{
    return is_writable ? PROT_READ | PROT_WRITE : PROT_READ;
}

/* A caller that has not declared sdget takes its result for an int, so low addresses are best. */
static char *map_data(int fd, size_t size, bool is_writable)
{
#ifdef MAP_32BIT
    char *low = mmap(NULL, size, protection(is_writable), MAP_SHARED | MAP_32BIT, fd, NAME_BLOCK);
    if (low != MAP_FAILED)
        return low;
#endif
    return mmap(NULL, size, protection(is_writable), MAP_SHARED, fd, NAME_BLOCK);
}

static int map_segment(struct attachment *entry)
{
    if (fstat(entry->fd, &entry->file) != 0)
        return -errno;
    entry->header = mmap(NULL, sizeof *entry->header, protection(entry->has_write_permission),
                         MAP_SHARED, entry->fd, 0);
    if (entry->header == MAP_FAILED)
        return -errno;

    /* Its maker may have died before the file had its length. */
    entry->size = entry->header->size;
    int error = -ENAVAIL;
    if (entry->size > 0 && (int64_t)entry->size <= entry->file.st_size - NAME_BLOCK) {
        char *data = map_data(entry->fd, entry->size, entry->is_writable);
        error = data == MAP_FAILED ? -errno : 0;
        entry->data = error ? NULL : data;
    }
    if (error)
        munmap(entry->header, sizeof *entry->header);
    return error;
}

static void free_entry(struct attachment *entry)
{
    free(entry->path);
    entry->is_taken = false;
}

int attachment_make(int fd, const char *path, bool is_writable, struct attachment **made)
{
    struct attachment *entry = take_entry();
    if (!entry)
        return -ENOMEM;
    entry->fd = fd;
    entry->path = realpath(path, NULL);
    entry->has_write_permission = (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDWR;
    entry->is_writable = is_writable;
    entry->attached_by = getpid();
    entry->entered_by = 0;
    int error = map_segment(entry);
    if (error)
        free_entry(entry);
    else
        *made = entry;
    return error;
}

int attachment_adopt(struct attachment *attachment, bool is_writable)
{
    if (mprotect(attachment->data, attachment->size, protection(is_writable)) != 0)
        return -errno;
    attachment->is_writable = is_writable;
    attachment->attached_by = getpid();
    return 0;
}

static bool is_of_segment(int fd, const struct attachment *attachment)
{
    struct stat status;
    return fstat(fd, &status) == 0 && is_same_file(&status, &attachment->file);
}

/* On XENIX a segment took no descriptor, so a program may well close ours or reuse its number. */
int attachment_descriptor(struct attachment *attachment)
{
    if (is_of_segment(attachment->fd, attachment))
        return attachment->fd;
    int flags = O_CLOEXEC | (attachment->has_write_permission ? O_RDWR : O_RDONLY);
    int fd = attachment->path ? name_open(attachment->path, SEGMENT_MAGIC, flags) : -ENOENT;
    if (fd >= 0 && !is_of_segment(fd, attachment))
        return name_give_up(fd, -ENOENT);
    if (fd >= 0)
        attachment->fd = fd;
    return fd;
}

void attachment_end(struct attachment *attachment)
{
    munmap(atomic_exchange(&attachment->data, NULL), attachment->size);
    munmap(attachment->header, sizeof *attachment->header);
    if (is_of_segment(attachment->fd, attachment))
        close(attachment->fd);
    free_entry(attachment);
}
