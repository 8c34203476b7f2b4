/* What /proc shows of locks and processes. Other users' descriptors are visible only to root. */
#ifndef MANDLOCK_COMMAND_VIEW_PROCFS_H
#define MANDLOCK_COMMAND_VIEW_PROCFS_H

#include "rules/lock.h"

#include <stddef.h>
#include <sys/types.h>

struct proc_lock {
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

struct process_status {
    uid_t user;        /* the real one: the person, under a set-user-ID program too */
    uint32_t terminal; /* the device of the controlling one, or 0 */
    bool is_zombie;
};

struct mapping {
    struct file_id file;
    bool shared;
    const char *path;
};

typedef bool proc_lock_visitor(const struct proc_lock *lock, void *context); /* false stops */
typedef void descriptor_visitor(const struct open_file *descriptor, void *context);
typedef void process_visitor(pid_t pid, void *context);
typedef bool mapping_test(const struct mapping *mapping, const void *context);
typedef void mount_visitor(uint32_t device, const char *type, void *context);

/*
 * Reads /proc/locks, and returns whether that was to its end. The kernel
 * starts from the top for each page, so the time grows with the square of their number.
 */
bool procfs_each_lock(proc_lock_visitor *visit, void *context);

/* In a PID namespace, /proc/locks leaves out a flock whose taker has ended or is outside. */
bool procfs_lists_every_flock(void);

void procfs_each_lock_of(const struct open_file *descriptor, proc_lock_visitor *visit,
                         void *context);
void procfs_each_mount(mount_visitor *visit, void *context);
void procfs_each_process(process_visitor *visit, void *context);

/* Returns false if we may not look into the process. */
bool procfs_each_descriptor_of(pid_t pid, descriptor_visitor *visit, void *context);

/* Returns false if there is no such process. */
bool procfs_status(pid_t pid, struct process_status *status);

/* These return allocated text, or NULL if there is none to see. */
char *procfs_command(pid_t pid);
char *procfs_path(const struct open_file *descriptor);
char *procfs_find_mapping(pid_t pid, mapping_test *matches, const void *context);

#endif
