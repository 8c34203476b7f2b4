/*
 * The way of every access to a file: gate_enter, the real call, gate_leave. Between the two, no
 * conflicting lock is held or will be granted.
 */
#ifndef MANDLOCK_PROCESS_GATE_H
#define MANDLOCK_PROCESS_GATE_H

#include "process/call.h"
#include "process/descriptor.h"

enum placement {
    AT_POSITION, /* `length` bytes at `position` */
    AT_OFFSET,   /* `length` bytes at the file offset, which moves */
    AT_NEW_SIZE, /* the bytes between `position` and the end of file, and `length` more */
    AT_WHOLE_FILE,
};

/* Whether a write at a position or the offset goes to the end of the file instead. */
enum appending {
    APPENDS_AS_OPENED,
    APPENDS_ALWAYS,
    APPENDS_NEVER
};

enum waiting {
    WAITS_AS_OPENED, /* sleeps, unless the descriptor has O_NONBLOCK or MANDLOCK_WAIT runs out */
    WAITS_NEVER,     /* -EAGAIN */
};

/* One file of an access. The caller fills the first group and zeroes the rest. */
struct side {
    int fd;
    enum action action;
    enum placement placement;
    enum appending appending;
    enum waiting waiting;
    int64_t position;
    uint64_t length;

    /* For a file known by name, whose identity the caller sets. fd may then be -1. */
    const char *path;
    const struct stat *status;
    bool is_for_child; /* this process's own locks stop it too */

    struct identity identity;
    struct call *call; /* NULL if there is nothing to check */
    int64_t offset;
    bool moves_offset;
    bool had_setgid;
};

/*
 * Returns 0, or -EAGAIN, -EDEADLK, -EINTR, -ENOLCK, -EACCES or -EBADF; after an error, do not
 * call gate_leave. An access that is wrong in itself gets 0, so that the real call reports it.
 */
int gate_enter(struct side *sides, int count);

/* `transferred` is the real call's result. Leaves errno alone. */
void gate_leave(struct side *sides, int count, int64_t transferred);

#endif
