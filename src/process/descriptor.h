/*
 * What is known of each descriptor. It is learnt at first use, and forgotten at every close and
 * every call that hands the number out.
 */
#ifndef MANDLOCK_PROCESS_DESCRIPTOR_H
#define MANDLOCK_PROCESS_DESCRIPTOR_H

#include "registry/segment.h"
#include "sys/compiler.h"

#define LOW_DESCRIPTORS 1024
#define BLOCK_BITS 15
#define BLOCK_SIZE (1U << BLOCK_BITS)

enum {
    FD_UNCHECKED = 1 << 0, /* not a regular file, or O_PATH */
    FD_REGULAR = 1 << 1,
    FD_QUICK_READ = 1 << 2, /* needs nothing but the check for locks */
    FD_QUICK_WRITE = 1 << 3,
    FD_FLAGS_KNOWN = 1 << 4, /* the next four are */
    FD_READABLE = 1 << 5,
    FD_WRITABLE = 1 << 6,
    FD_APPENDS = 1 << 7,
    FD_PATH_ONLY = 1 << 8,
    FD_GUARDED = 1 << 9, /* I/O must ask the kernel too */
    FD_ON_NETWORK = 1 << 10,
    FD_LOSES_SETGID = 1 << 11, /* a write by this user clears the bit */
    FD_COVERED = 1 << 12,      /* known to lie within MANDLOCK_ONLY */
    FD_NOT_COVERED = 1 << 13,
    FD_HAS_FLOCK = 1 << 14,
    FD_LEARNING = 1 << 15, /* a thread is writing the file's identity */
    FD_GENERATION = 1 << 16,
};

#define OFFSET_UNKNOWN INT64_C(-1)
#define OFFSET_IN_USE INT64_C(-2)

struct descriptor {
    _Atomic uint32_t state;
    _Atomic uint32_t device;
    _Atomic uint64_t inode;
    _Atomic int64_t offset;
    _Atomic uint32_t private_in; /* the epoch in which no other descriptor shares the offset */
    _Atomic uint16_t bucket;
    _Atomic bool was_sought; /* no transfer has come since the kernel last told the offset */
};

struct identity {
    bool regular;
    uint32_t state;
    struct file_id file;
    struct descriptor *entry; /* NULL if nothing can be remembered */
};

extern INTERNAL struct descriptor low_descriptors[LOW_DESCRIPTORS];
extern INTERNAL _Atomic uint32_t sharing_epoch;

/* Higher numbers live in blocks that are mapped when first needed, as is the table of blocks. */
extern INTERNAL _Atomic(void *) descriptor_blocks;

/* NULL if nothing has been recorded near this number. */
ALWAYS_INLINE struct descriptor *descriptor_find(int fd)
{
    if (LIKELY((unsigned)fd < LOW_DESCRIPTORS))
        return &low_descriptors[(unsigned)fd];
    _Atomic(void *) *table = fd < 0 ? NULL : atomic_load(&descriptor_blocks);
    struct descriptor *block = table ? atomic_load(&table[fd >> BLOCK_BITS]) : NULL;
    return block ? &block[(unsigned)fd % BLOCK_SIZE] : NULL;
}

ALWAYS_INLINE bool descriptor_is_unchecked(int fd)
{
    const struct descriptor *entry = descriptor_find(fd);
    return entry && PEEK(entry->state) & FD_UNCHECKED;
}

ALWAYS_INLINE bool descriptor_is_private(const struct descriptor *entry)
{
    return PEEK(entry->private_in) == PEEK(sharing_epoch);
}

/* Makes no system call. False unless the descriptor is known. */
bool descriptor_recall(int fd, struct identity *identity);

/* Returns 0 or -EBADF. */
int descriptor_identify(int fd, struct identity *identity);

/* Asks the kernel again. If the answer differs, forgets the descriptor and returns false. */
bool descriptor_confirm(int fd, const struct identity *identity);

/* After a sleep, during which another thread may have closed the descriptor. */
bool descriptor_still_names(int fd, struct file_id file);

/* The identity of a file that is known only by name. fd is -1, or open on it with these flags. */
struct identity descriptor_describe(int fd, const struct stat *status, int flags);

/* Whether descriptor_describe needs a descriptor to tell if the file's I/O is guarded. */
bool descriptor_needed_for(int directory, const char *path, const struct stat *status);

void descriptor_mark(const struct identity *identity, uint32_t set, uint32_t clear);
unsigned descriptors_marked(uint32_t mark);

void descriptor_forget(int fd);
void descriptors_forget(unsigned first, unsigned last);

/* A new description. `epoch` is sharing_epoch as it was before the open. */
void descriptor_opened(int fd, int flags, uint32_t epoch);

/* F_SETFL has been called. A change to O_APPEND holds for every duplicate, in every process. */
void descriptor_set_appending(int fd, bool appends);

extern INTERNAL _Atomic uint32_t append_changes_seen;

static inline bool descriptors_are_outdated(void)
{
    return UNLIKELY(PEEK(registry.file->header.append_changes) != PEEK(append_changes_seen));
}

/* From now on somebody else may move the offset. */
void descriptor_becomes_shared(int fd);
void descriptors_become_shared(void);

/* Some descriptor of this process that is open on the file, for writing if possible; or -1. */
int descriptor_open_on(struct file_id file);

#endif
