/* The kernel's locks, each traced to a file and to a process that holds it now. */
#ifndef MANDLOCK_COMMAND_VIEW_KERNEL_VIEW_H
#define MANDLOCK_COMMAND_VIEW_KERNEL_VIEW_H

#include "view/procfs.h"
#include "view/rows.h"

/* Every descriptor that we may see, by inode. */
struct open_files {
    struct open_file *items;
    size_t count;
};

struct open_files open_files_read(void);

/* One that is open on the file, or NULL. */
const struct open_file *open_files_find(const struct open_files *all, struct file_id file);

/* Adds a row, marked as outside, for each holder and sleeper. */
void kernel_view_add(struct rows *rows, const struct open_files *all);

#endif
