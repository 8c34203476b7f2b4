/* What /proc tells about descriptors and kernel locks. */
#ifndef MANDLOCK_SYS_PROC_H
#define MANDLOCK_SYS_PROC_H

#include "rules/lock.h"

#include <stddef.h>
#include <sys/types.h>

#define PROC_PATH_MAX 64

/* A granted flock or open file description lock. */
struct listed_lock {
    enum lock_kind kind;
    enum strength strength;
    pid_t pid;     /* a flock's taker; 0 when it cannot be named here */
    char file[48]; /* "major:minor:inode"; the device need not be st_dev */
    struct range range;
};

typedef void listed_lock_visitor(const struct listed_lock *lock, void *context);

/* Writes, and returns, a name for the file that fd is open on. */
const char *proc_link_of(int fd, char link[PROC_PATH_MAX]);

/* These return false when /proc cannot be read. */
bool proc_locks_of_descriptor(int fd, listed_lock_visitor *visit, void *context);
bool proc_locks_of_system(listed_lock_visitor *visit, void *context);
bool proc_flock_of(int fd, enum strength *strength);
bool proc_offset_of(pid_t pid, int fd, int64_t *offset);
bool proc_is_stopped(pid_t pid);
bool proc_path_of(int fd, char *path, size_t size);

/* Visits at least every open descriptor. Without /proc, it tries every likely number. */
void proc_each_descriptor(void (*visit)(int fd, void *context), void *context);

#endif
