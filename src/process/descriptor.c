#include "process/descriptor.h"

#include "process/call.h"
#include "process/config.h"
#include "process/setgid.h"
#include "sys/calls.h"
#include "sys/filesystem.h"
#include "sys/proc.h"

#include <limits.h>

#define BLOCK_COUNT (1U << (31 - BLOCK_BITS))
#define STANDARD_STREAMS 3
#define FD_FLAGS (FD_FLAGS_KNOWN | FD_READABLE | FD_WRITABLE | FD_APPENDS | FD_PATH_ONLY)

struct descriptor low_descriptors[LOW_DESCRIPTORS];
_Atomic uint32_t sharing_epoch = 1;
_Atomic uint32_t append_changes_seen;

_Atomic(void *) descriptor_blocks;
static _Atomic unsigned descriptors_used;

static void *map_once(_Atomic(void *) *cell, size_t size)
{
    void *none = NULL;
    void *memory = atomic_load(cell) ? NULL : sys_scratch(size);
    if (memory && !atomic_compare_exchange_strong(cell, &none, memory))
        sys_unmap(memory, size);
    return atomic_load(cell);
}

static struct descriptor *entry_to_fill(int fd)
{
    if (fd < 0 || is_vfork_child())
        return NULL;
    _Atomic(void *) *table =
        fd < LOW_DESCRIPTORS ? NULL : map_once(&descriptor_blocks, BLOCK_COUNT * sizeof *table);
    if (table)
        map_once(&table[fd >> BLOCK_BITS], BLOCK_SIZE * sizeof(struct descriptor));

    unsigned used = PEEK(descriptors_used);
    while (used <= (unsigned)fd &&
           !atomic_compare_exchange_weak(&descriptors_used, &used, (unsigned)fd + 1))
        continue;
    return descriptor_find(fd);
}

static uint32_t state_of_flags(int flags)
{
    int mode = flags & (O_WRONLY | O_RDWR);
    return FD_FLAGS_KNOWN | (mode == O_RDONLY || mode == O_RDWR ? FD_READABLE : 0U) |
           (mode == O_WRONLY || mode == O_RDWR ? FD_WRITABLE : 0U) |
           (flags & O_APPEND ? FD_APPENDS : 0U) | (flags & O_PATH ? FD_PATH_ONLY : 0U);
}

static uint32_t state_of_file(int fd, const struct stat *status, uint32_t flags)
{
    if (!S_ISREG(status->st_mode) || flags & FD_PATH_ONLY)
        return FD_UNCHECKED;

    const struct settings *settings = config_settings();
    uint32_t state = FD_REGULAR | flags;
    if (settings->kernel != KERNEL_OFF && device_is_on_network(fd, status->st_dev))
        state |= FD_ON_NETWORK | FD_GUARDED;
    if (settings->kernel == KERNEL_CHECK)
        state |= FD_GUARDED;
    if (flags & FD_WRITABLE && setgid_is_at_risk(status))
        state |= FD_LOSES_SETGID;

    if (!(state & FD_GUARDED) && !settings->dialect->lock_before_access) {
        state |= flags & FD_READABLE ? FD_QUICK_READ : 0U;
        state |= (state & (FD_WRITABLE | FD_APPENDS | FD_LOSES_SETGID)) == FD_WRITABLE
                     ? FD_QUICK_WRITE
                     : 0U;
    }
    return state;
}

static struct identity identity_from(uint32_t state, struct file_id file, struct descriptor *entry)
{
    return (struct identity){state & FD_REGULAR, state, file, entry};
}

struct identity descriptor_describe(int fd, const struct stat *status, int flags)
{
    return identity_from(state_of_file(fd, status, state_of_flags(flags)), file_of(status), NULL);
}

bool descriptor_needed_for(int directory, const char *path, const struct stat *status)
{
    enum kernel_mode kernel = config_settings()->kernel;
    if (kernel != KERNEL_MIRROR || device_is_known_local(status->st_dev))
        return kernel == KERNEL_CHECK;

    /* Any other kind of open would tell the file's watchers that it has been written and closed. */
    int fd = sys_open(directory, path, O_PATH, 0);
    if (fd < 0)
        return true;
    struct stat opened;
    bool is_needed = sys_fstat(fd, &opened) != 0 || device_is_on_network(fd, opened.st_dev);
    sys_close(fd);
    return is_needed;
}

bool descriptor_recall(int fd, struct identity *identity)
{
    struct descriptor *entry = descriptor_find(fd);
    uint32_t state = entry ? atomic_load_explicit(&entry->state, memory_order_acquire) : 0;
    if (!(state & (FD_REGULAR | FD_UNCHECKED)))
        return false;
    *identity =
        identity_from(state, (struct file_id){PEEK(entry->inode), PEEK(entry->device)}, entry);
    return true;
}

/* Stores nothing if the number has been forgotten or is being learnt since `seen` was read. */
static void remember(struct descriptor *entry, uint32_t seen, const struct identity *identity)
{
    uint32_t learning = seen | FD_LEARNING;
    if (seen & (FD_LEARNING | FD_REGULAR | FD_UNCHECKED) ||
        !atomic_compare_exchange_strong(&entry->state, &seen, learning))
        return;
    POKE(entry->device, identity->file.device);
    POKE(entry->inode, identity->file.inode);
    POKE(entry->bucket, (uint16_t)bucket_of(identity->file));
    if (!atomic_compare_exchange_strong(&entry->state, &learning, seen | identity->state))
        atomic_fetch_and(&entry->state, ~(uint32_t)FD_LEARNING);
}

static int learn(int fd, struct identity *identity)
{
    config_settings();
    if (self_hides(fd))
        return -EBADF;
    /* A number that is not open must not cost a block, so those past the table are tried first. */
    struct stat status;
    if (!descriptor_find(fd) && sys_fstat(fd, &status) != 0)
        return -EBADF;

    struct descriptor *entry = entry_to_fill(fd);
    uint32_t seen = entry ? atomic_load(&entry->state) : 0;
    int error = sys_fstat(fd, &status);
    if (error == -EBADF)
        return error;

    uint32_t flags = seen & FD_FLAGS;
    if (!flags && !error && S_ISREG(status.st_mode))
        flags = state_of_flags(sys_fcntl(fd, F_GETFL, 0));
    /* A file that cannot be examined, such as a stale NFS one, cannot be read or locked either. */
    *identity = error ? identity_from(FD_UNCHECKED, (struct file_id){0}, NULL)
                      : identity_from(state_of_file(fd, &status, flags), file_of(&status), entry);
    /* An untouched entry reads as offset 0. */
    if (entry && seen == 0)
        POKE(entry->offset, OFFSET_UNKNOWN);
    if (identity->entry)
        remember(entry, seen, identity);
    if (identity->regular)
        self_watch_registry();
    return 0;
}

bool descriptor_still_names(int fd, struct file_id file)
{
    struct identity now;
    return descriptor_identify(fd, &now) == 0 && file_equal(now.file, file);
}

bool descriptor_confirm(int fd, const struct identity *identity)
{
    struct stat status;
    bool is_same = sys_fstat(fd, &status) == 0 && file_equal(file_of(&status), identity->file) &&
                   state_of_flags(sys_fcntl(fd, F_GETFL, 0)) == (identity->state & FD_FLAGS);
    if (!is_same)
        descriptor_forget(fd);
    return is_same;
}

void descriptor_mark(const struct identity *identity, uint32_t set, uint32_t clear)
{
    uint32_t state = identity->entry ? PEEK(identity->entry->state) : 0;
    if (state & FD_REGULAR && ((state & ~clear) | set) != state)
        atomic_compare_exchange_strong(&identity->entry->state, &state, (state & ~clear) | set);
}

/* Steps over blocks that were never mapped. */
static struct descriptor *next_entry(unsigned *fd, unsigned last)
{
    for (; *fd <= last && *fd < PEEK(descriptors_used); *fd = (*fd | (BLOCK_SIZE - 1)) + 1) {
        struct descriptor *entry = descriptor_find((int)*fd);
        if (entry)
            return entry;
    }
    return NULL;
}

unsigned descriptors_marked(uint32_t mark)
{
    unsigned count = 0;
    struct descriptor *entry;
    for (unsigned fd = 0; (entry = next_entry(&fd, INT_MAX)); fd++)
        count += (PEEK(entry->state) & mark) != 0;
    return count;
}

static void reset(struct descriptor *entry, uint32_t kept, uint32_t added)
{
    uint32_t state = PEEK(entry->state);
    kept |= FD_LEARNING | ~(FD_GENERATION - 1U);
    while (!atomic_compare_exchange_weak(&entry->state, &state,
                                         ((state & kept) + FD_GENERATION) | added))
        continue;
}

static void forget(struct descriptor *entry)
{
    POKE(entry->private_in, 0);
    POKE(entry->offset, OFFSET_UNKNOWN);
    reset(entry, 0, 0);
}

void descriptor_forget(int fd)
{
    struct descriptor *entry = (unsigned)fd < PEEK(descriptors_used) ? descriptor_find(fd) : NULL;
    if (entry)
        forget(entry);
}

void descriptors_forget(unsigned first, unsigned last)
{
    struct descriptor *entry;
    for (unsigned fd = first; (entry = next_entry(&fd, last)); fd++) {
        if (PEEK(entry->state) != 0)
            forget(entry);
    }
}

void descriptor_opened(int fd, int flags, uint32_t epoch)
{
    struct descriptor *entry = entry_to_fill(fd);
    if (!entry) {
        descriptor_forget(fd);
        return;
    }
    /* The C library writes to the standard streams behind every wrapper's back. */
    bool is_tracked = fd >= STANDARD_STREAMS;
    POKE(entry->offset, is_tracked && !(flags & O_APPEND) ? 0 : OFFSET_UNKNOWN);
    POKE(entry->was_sought, true);
    POKE(entry->private_in, is_tracked ? epoch : 0);
    reset(entry, 0, state_of_flags(flags));
}

static void forget_shared_flags(void)
{
    struct descriptor *entry;
    for (unsigned fd = 0; (entry = next_entry(&fd, INT_MAX)); fd++) {
        if (PEEK(entry->state) & FD_FLAGS_KNOWN && !descriptor_is_private(entry))
            reset(entry, FD_HAS_FLOCK, 0);
    }
}

int descriptor_identify(int fd, struct identity *identity)
{
    if (registry.file && descriptors_are_outdated()) {
        POKE(append_changes_seen, PEEK(registry.file->header.append_changes));
        forget_shared_flags();
    }
    return LIKELY(descriptor_recall(fd, identity)) ? 0 : learn(fd, identity);
}

void descriptor_set_appending(int fd, bool appends)
{
    struct identity before;
    bool was_known = descriptor_recall(fd, &before);
    if ((was_known && appends == ((before.state & FD_APPENDS) != 0)) ||
        descriptor_identify(fd, &before) != 0 || !before.regular)
        return;
    if (before.entry)
        reset(before.entry, FD_HAS_FLOCK, 0);
    if (before.entry && descriptor_is_private(before.entry))
        return;
    forget_shared_flags();
    if (registry.file || (!is_vfork_child() && self_attach()))
        atomic_fetch_add(&registry.file->header.append_changes, 1);
}

void descriptor_becomes_shared(int fd)
{
    struct descriptor *entry = descriptor_find(fd);
    if (entry && PEEK(entry->private_in)) {
        POKE(entry->private_in, 0);
        POKE(entry->offset, OFFSET_UNKNOWN);
    }
}

void descriptors_become_shared(void)
{
    atomic_fetch_add(&sharing_epoch, 2);
}

struct search {
    struct file_id file;
    int fd;
};

static void consider(int fd, void *context)
{
    struct search *search = context;
    struct stat status;
    if (sys_fstat(fd, &status) != 0 || !file_equal(file_of(&status), search->file))
        return;
    uint32_t flags = state_of_flags(sys_fcntl(fd, F_GETFL, 0));
    if (!(flags & FD_PATH_ONLY) && (search->fd < 0 || flags & FD_WRITABLE))
        search->fd = fd;
}

int descriptor_open_on(struct file_id file)
{
    struct search search = {file, -1};
    proc_each_descriptor(consider, &search);
    return search.fd;
}
