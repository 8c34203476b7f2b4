#include "view/snapshot.h"

#include "base/sorted.h"
#include "base/text.h"
#include "registry/segment.h"
#include "view/kernel_view.h"
#include "view/registry_view.h"
#include "view/server_view.h"

#include <string.h>

static int by_file(const void *left, const void *right)
{
    const struct row *a = left, *b = right;
    return FIRST_ORDER(ORDER(a->file.device, b->file.device), ORDER(a->file.inode, b->file.inode));
}

static bool holds_description(const struct row *row)
{
    return !row_sleeps(row) && (class_of(row->traits) & CLASSES_DESCRIPTION);
}

/* Rows that compare equal may be the registry's and the kernel's word on the same thing. */
static int by_identity(const void *left, const void *right)
{
    const struct row *a = left, *b = right;
    int order = FIRST_ORDER(by_file(a, b), ORDER(row_sleeps(a), row_sleeps(b)),
                            ORDER(holds_description(a), holds_description(b)));
    if (order)
        return order;
    return holds_description(a) ? ORDER(a->traits.kind, b->traits.kind) : ORDER(a->pid, b->pid);
}

static int by_display(const void *left, const void *right)
{
    const struct row *a = left, *b = right;
    return FIRST_ORDER(by_file(a, b), ORDER(row_sleeps(a), row_sleeps(b)),
                       ORDER(b->waited, a->waited), ORDER(a->range.start, b->range.start),
                       ORDER(a->pid, b->pid));
}

/* The registry's entry for what the kernel reports, or NULL. */
static const struct row *counterpart(const struct rows *entries, const struct row *row)
{
    const struct row *found = NULL;
    for (size_t i = lower_bound(row, entries->items, entries->count, sizeof *row, by_identity);
         i < entries->count && by_identity(&entries->items[i], row) == 0; i++) {
        const struct row *entry = &entries->items[i];
        if (!holds_description(row))
            return entry;
        if (entry->traits.strength == row->traits.strength &&
            range_overlaps(entry->range, row->range) && (!found || entry->pid == row->pid))
            found = entry;
    }
    return found;
}

/* The registry has the last word on record locks and sleepers, the kernel on description locks. */
static struct rows merged_rows(const struct open_files *descriptors)
{
    struct rows entries = {0};
    struct rows kernel = {0};
    struct rows merged = {0};
    registry_view_add(&entries);
    kernel_view_add(&kernel, descriptors);
    sort(entries.items, entries.count, sizeof *entries.items, by_identity);

    for (size_t i = 0; i < entries.count; i++) {
        if (!holds_description(&entries.items[i]))
            rows_add(&merged, entries.items[i]);
    }
    for (size_t i = 0; i < kernel.count; i++) {
        struct row row = kernel.items[i];
        const struct row *entry = counterpart(&entries, &row);
        if (entry) {
            row.traits = entry->traits;
            row.outside = false;
        }
        if ((!entry || holds_description(&row)) && !file_equal(row.file, registry.id))
            rows_add(&merged, row);
    }
    free(entries.items);
    free(kernel.items);
    return merged;
}

static bool stands_in_the_way(const struct row *holder, const struct row *sleeper)
{
    uint32_t class = class_of(holder->traits);
    bool is_flock = holder->traits.kind == KIND_FLOCK;
    if (!range_overlaps(holder->range, sleeper->range) ||
        (holder->pid && holder->pid == sleeper->pid && !holds_description(holder)))
        return false;
    if (sleeper->action != ACTION_LOCK)
        return (class & classes_stopping(sleeper->action)) &&
               (holder->traits.enforcement != ENFORCED_NEVER || (holder->outside && !is_flock));
    return (class & classes_excluding(sleeper->traits.strength)) &&
           (sleeper->traits.crosses || is_flock == (sleeper->traits.kind == KIND_FLOCK));
}

/* A known blocker may hold no lock: it can have I/O in flight, or be ahead in a queue. */
static void find_holder(const struct rows *holders, struct row *sleeper)
{
    for (size_t i = 0; i < holders->count && !sleeper->behind; i++) {
        const struct row *holder = &holders->items[i];
        if ((!sleeper->blocker || sleeper->blocker == holder->pid) &&
            stands_in_the_way(holder, sleeper)) {
            sleeper->behind = holder;
            sleeper->blocker = holder->pid;
        }
    }
    sleeper->enforced =
        sleeper->action != ACTION_LOCK || (sleeper->behind && sleeper->behind->enforced);
}

static void explain_rows(struct locked_file *file)
{
    for (size_t i = 0; i < file->holders.count; i++) {
        struct row *holder = &file->holders.items[i];
        enum enforcement least = mode_is_marked(file->mode) ? ENFORCED_IF_MARKED : ENFORCED_ALWAYS;
        holder->enforced = holder->traits.enforcement >= least;
    }
    for (size_t i = 0; i < file->sleepers.count; i++)
        find_holder(&file->holders, &file->sleepers.items[i]);
}

/* The file whose rows start at the first of these. */
static struct locked_file file_at(struct row *rows, size_t left)
{
    size_t count = 0;
    size_t holders = 0;
    for (; count < left && by_file(&rows[count], rows) == 0; count++)
        holders += !row_sleeps(&rows[count]);
    return (struct locked_file){.id = rows->file,
                                .holders = {rows, holders},
                                .sleepers = {rows + holders, count - holders}};
}

static bool registry_knows(const struct rows *rows)
{
    for (size_t i = 0; i < rows->count; i++) {
        if (!rows->items[i].outside)
            return true;
    }
    return false;
}

/* Both of these name the file, and return whether it is in scope. */

static bool name_by_argument(struct locked_file *file, const struct scope *scope,
                             const struct stat *statuses)
{
    for (size_t i = 0; i < scope->path_count; i++) {
        if (file_equal(file_of(&statuses[i]), file->id)) {
            file->path = realpath(scope->paths[i], NULL);
            file->mode = statuses[i].st_mode;
            file->size = statuses[i].st_size;
            return true;
        }
    }
    return false;
}

static bool name_by_descriptor(struct locked_file *file, const struct scope *scope,
                               const struct open_files *descriptors)
{
    if (!scope->everything && !registry_knows(&file->holders) && !registry_knows(&file->sleepers))
        return false;
    const struct open_file *descriptor = open_files_find(descriptors, file->id);
    if (descriptor) {
        file->path = procfs_path(descriptor);
        file->mode = descriptor->mode;
        file->size = descriptor->size;
    }
    return true;
}

struct snapshot snapshot_take(const struct scope *scope)
{
    OWNED struct stat *statuses = allocated(calloc(scope->path_count + 1, sizeof *statuses));
    for (size_t i = 0; i < scope->path_count; i++) {
        if (stat(scope->paths[i], &statuses[i]) != 0)
            die("cannot examine %s: %s", scope->paths[i], strerror(errno));
    }

    struct open_files descriptors = open_files_read();
    struct snapshot snapshot = {.rows = merged_rows(&descriptors)};
    for (size_t i = 0; i < scope->path_count; i++)
        server_view_add(&snapshot.rows, scope->paths[i], &statuses[i]);
    sort(snapshot.rows.items, snapshot.rows.count, sizeof *snapshot.rows.items, by_display);
    for (size_t next = 0; next < snapshot.rows.count;) {
        struct locked_file file = file_at(&snapshot.rows.items[next], snapshot.rows.count - next);
        next += file.holders.count + file.sleepers.count;
        if (scope->path_count > 0 ? name_by_argument(&file, scope, statuses)
                                  : name_by_descriptor(&file, scope, &descriptors)) {
            explain_rows(&file);
            snapshot.files = with_room(snapshot.files, snapshot.file_count, sizeof file);
            snapshot.files[snapshot.file_count++] = file;
        }
    }
    free(descriptors.items);
    return snapshot;
}

void snapshot_free(struct snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->file_count; i++)
        free(snapshot->files[i].path);
    free(snapshot->files);
    free(snapshot->rows.items);
}
