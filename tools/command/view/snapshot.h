/* Who holds and who waits, at about one moment: the registry's word, checked with the kernel's. */
#ifndef MANDLOCK_COMMAND_VIEW_SNAPSHOT_H
#define MANDLOCK_COMMAND_VIEW_SNAPSHOT_H

#include "view/rows.h"

struct locked_file {
    struct file_id id;
    char *path;           /* NULL if no descriptor that we may see leads to it */
    mode_t mode;          /* 0 likewise */
    int64_t size;         /* 0 likewise */
    struct rows holders;  /* by start */
    struct rows sleepers; /* longest wait first */
};

struct snapshot {
    struct locked_file *files;
    size_t file_count;
    struct rows rows; /* the storage of every file's holders and sleepers */
};

/* Which files to look at. With no paths: those that the registry knows, or all that are locked. */
struct scope {
    char *const *paths;
    size_t path_count;
    bool everything;
};

/* Ends the process if the registry, or one of the paths, cannot be examined. */
struct snapshot snapshot_take(const struct scope *scope);
void snapshot_free(struct snapshot *snapshot);

#endif
