#include "view/kernel_view.h"

#include "base/sorted.h"
#include "base/text.h"

/* A description lock as one descriptor's fdinfo shows it. */
struct sighting {
    struct kernel_lock lock;
    const struct open_file *through;
    bool used;
};

struct view {
    const struct open_files *descriptors;
    struct kernel_lock *locks;
    size_t lock_count;
    struct sighting *sightings;
    size_t sighting_count;
    const struct open_file *reading;
};

static int by_inode(const void *left, const void *right)
{
    const struct open_file *a = left, *b = right;
    return ORDER(a->file.inode, b->file.inode);
}

static void add_descriptor(const struct open_file *descriptor, void *context)
{
    struct open_files *all = context;
    all->items = with_room(all->items, all->count, sizeof *all->items);
    all->items[all->count++] = *descriptor;
}

struct open_files open_files_read(void)
{
    struct open_files all = {0};
    procfs_each_descriptor(add_descriptor, &all);
    sort(all.items, all.count, sizeof *all.items, by_inode);
    return all;
}

/* Those with this inode number, on any device. */
static struct open_files with_inode(const struct open_files *all, uint64_t inode)
{
    struct open_file key = {.file.inode = inode};
    size_t first = lower_bound(&key, all->items, all->count, sizeof key, by_inode);
    size_t end = first;
    while (end < all->count && all->items[end].file.inode == inode)
        end++;
    return (struct open_files){end > first ? &all->items[first] : NULL, end - first};
}

const struct open_file *open_files_find(const struct open_files *all, struct file_id file)
{
    struct open_files candidates = with_inode(all, file.inode);
    for (size_t i = 0; i < candidates.count; i++) {
        if (file_equal(candidates.items[i].file, file))
            return &candidates.items[i];
    }
    return NULL;
}

static int by_lock(const void *left, const void *right)
{
    const struct kernel_lock *a = &((const struct sighting *)left)->lock;
    const struct kernel_lock *b = &((const struct sighting *)right)->lock;
    return FIRST_ORDER(ORDER(a->file.inode, b->file.inode), ORDER(a->file.device, b->file.device),
                       ORDER(a->kind, b->kind), ORDER(a->strength, b->strength),
                       ORDER(a->range.start, b->range.start), ORDER(a->range.end, b->range.end),
                       ORDER(a->pid, b->pid));
}

/* Of the processes that share a description, the one that took the lock comes first. */
static int by_lock_and_holder(const void *left, const void *right)
{
    const struct sighting *a = left, *b = right;
    return FIRST_ORDER(by_lock(a, b),
                       ORDER(a->through->pid != a->lock.pid, b->through->pid != b->lock.pid),
                       ORDER(a->through->pid, b->through->pid));
}

static void add_lock(const struct kernel_lock *lock, void *context)
{
    struct view *view = context;
    view->locks = with_room(view->locks, view->lock_count, sizeof *lock);
    view->locks[view->lock_count++] = *lock;
}

static void add_sighting(const struct kernel_lock *lock, void *context)
{
    struct view *view = context;
    if (lock->kind == KIND_RECORD)
        return;
    view->sightings = with_room(view->sightings, view->sighting_count, sizeof *view->sightings);
    view->sightings[view->sighting_count++] = (struct sighting){*lock, view->reading, false};
}

/* /proc/locks names no process for an OFD lock, and for an flock one that may have gone. */
static void sight_description_locks(struct view *view)
{
    const struct open_files *all = view->descriptors;
    OWNED bool *seen = allocated(calloc(all->count + 1, sizeof *seen));
    for (size_t i = 0; i < view->lock_count; i++) {
        if (view->locks[i].kind == KIND_RECORD)
            continue;
        struct open_files candidates = with_inode(all, view->locks[i].file.inode);
        if (candidates.count == 0 || seen[candidates.items - all->items])
            continue;
        seen[candidates.items - all->items] = true;
        for (size_t j = 0; j < candidates.count; j++) {
            view->reading = &candidates.items[j];
            procfs_each_lock_of(view->reading, add_sighting, view);
        }
    }
    sort(view->sightings, view->sighting_count, sizeof *view->sightings, by_lock_and_holder);
}

static const struct open_file *description_holder(struct view *view, const struct kernel_lock *lock)
{
    struct sighting key = {.lock = *lock};
    size_t count = view->sighting_count;
    for (size_t i = lower_bound(&key, view->sightings, count, sizeof key, by_lock);
         i < count && by_lock(&view->sightings[i], &key) == 0; i++) {
        if (!view->sightings[i].used) {
            view->sightings[i].used = true;
            return view->sightings[i].through;
        }
    }
    return NULL;
}

static const struct open_file *record_holder(const struct view *view,
                                             const struct kernel_lock *lock)
{
    struct open_files candidates = with_inode(view->descriptors, lock->file.inode);
    const struct open_file *found = NULL;
    for (size_t i = 0; i < candidates.count; i++) {
        const struct open_file *candidate = &candidates.items[i];
        if (candidate->pid == lock->pid && (!found || file_equal(candidate->file, lock->file)))
            found = candidate;
    }
    return found;
}

static struct row row_of(const struct kernel_lock *lock)
{
    return (struct row){
        .file = lock->file,
        .range = lock->range,
        .traits = {.kind = (uint8_t)lock->kind, .strength = (uint8_t)lock->strength},
        .action = lock->sleeping ? ACTION_LOCK : ACTION_NONE,
        .pid = lock->pid,
        .waited = WAIT_UNKNOWN,
        .outside = true,
    };
}

void kernel_view_add(struct rows *rows, const struct open_files *all)
{
    struct view view = {.descriptors = all};
    procfs_each_lock(add_lock, &view);
    sight_description_locks(&view);

    struct row holder = {0};
    for (size_t i = 0; i < view.lock_count; i++) {
        const struct kernel_lock *lock = &view.locks[i];
        struct row row = row_of(lock);
        if (lock->sleeping) {
            /* A sleeper is listed after the lock that it waits for, unless that was a lease. */
            if (lock->file.inode != holder.file.inode)
                continue;
            row.file = holder.file;
            row.blocker = holder.pid;
        } else {
            const struct open_file *through = lock->kind == KIND_RECORD
                                                  ? record_holder(&view, lock)
                                                  : description_holder(&view, lock);
            row.file = through ? through->file : row.file;
            row.pid = through ? through->pid : row.pid;
            holder = row;
        }
        rows_add(rows, row);
    }
    free(view.locks);
    free(view.sightings);
}
