/* What /proc shows of locks and processes. Other users' descriptors are visible only to root. */
#ifndef MANDLOCK_COMMAND_VIEW_PROCFS_H
#define MANDLOCK_COMMAND_VIEW_PROCFS_H

#include "rules/lock.h"

#include <stddef.h>
#include <sys/types.h>

struct kernel_lock {
    struct file_id file; /* on btrfs and overlayfs, not the device that stat gives */
    struct range range;
    enum lock_kind kind;
    enum strength strength;
    pid_t pid; /* 0 if the kernel does not say; for an flock, its taker, who may be gone */
    bool sleeping;
};

struct open_file {
    pid_t pid;
    int number;
    struct file_id file;
    mode_t mode;
    int64_t size;
};

struct mapping {
    struct file_id file;
    bool shared;
    const char *path;
};

typedef void kernel_lock_visitor(const struct kernel_lock *lock, void *context);
typedef void descriptor_visitor(const struct open_file *descriptor, void *context);
typedef void process_visitor(pid_t pid, void *context);
typedef bool mapping_test(const struct mapping *mapping, const void *context);

void procfs_each_lock(kernel_lock_visitor *visit, void *context);
void procfs_each_lock_of(const struct open_file *descriptor, kernel_lock_visitor *visit,
                         void *context);
void procfs_each_process(process_visitor *visit, void *context);
void procfs_each_descriptor(descriptor_visitor *visit, void *context);

/* These return allocated text, or NULL if there is none to see. */
char *procfs_command(pid_t pid);
char *procfs_path(const struct open_file *descriptor);
char *procfs_find_mapping(pid_t pid, mapping_test *matches, const void *context);

#endif
