/* Who holds and who waits, at about one moment: the registry's word, checked with the kernel's. */
#ifndef MANDLOCK_COMMAND_SNAPSHOT_H
#define MANDLOCK_COMMAND_SNAPSHOT_H

#include "rules/lock.h"

#include <stddef.h>
#include <sys/types.h>

#define WAIT_UNKNOWN (-1)

struct row {
    struct file_id file;
    struct range range;
    struct traits traits;     /* of the lock held or asked for */
    enum action action;       /* what a sleeper waits to do; ACTION_NONE for a holder */
    pid_t pid;                /* 0 if unknown */
    char command[17];         /* as the registry has it; empty if it does not */
    pid_t blocker;            /* 0 if unknown, and for a holder */
    int64_t waited;           /* nanoseconds, or WAIT_UNKNOWN */
    bool outside;             /* only the kernel knows of it */
    bool enforced;            /* for a sleeper, whether the lock in its way is */
    const struct row *behind; /* the holder that a sleeper waits for, if that is known */
};

struct rows {
    struct row *items;
    size_t count;
};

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

void rows_add(struct rows *rows, struct row row);

/* The name of the row's process, in allocated text; NULL if it is unknown. */
char *row_command(const struct row *row);

static inline bool row_sleeps(const struct row *row)
{
    return row->action != ACTION_NONE;
}

#endif
