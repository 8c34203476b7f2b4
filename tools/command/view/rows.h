/* One holder or sleeper, as the registry, the kernel or a file server reports it. */
#ifndef MANDLOCK_COMMAND_VIEW_ROWS_H
#define MANDLOCK_COMMAND_VIEW_ROWS_H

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

void rows_add(struct rows *rows, struct row row);

/* The name of the row's process, in allocated text; NULL if it is unknown. */
char *row_command(const struct row *row);

static inline bool row_sleeps(const struct row *row)
{
    return row->action != ACTION_NONE;
}

#endif
