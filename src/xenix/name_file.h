/*
 * XENIX calls a semaphore or a shared data segment a "name file". Here it is a regular file that
 * starts with a header. Two locks far beyond its end, where no read meets them, carry its state:
 *
 *   the turn   a record lock, granted in arrival order: who has the semaphore, or has entered
 *   the use    a shared lock of each open description, so that it follows fork and ends at exit
 */
#ifndef MANDLOCK_XENIX_NAME_FILE_H
#define MANDLOCK_XENIX_NAME_FILE_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>
#include <sys/types.h>

#define NAME_FORMAT 1
#define NAME_TURN_BYTE 2100000000
#define NAME_USE_BYTE 2100000001

/*
 * A name file is NAME_ODD_BYTES longer than a whole number of blocks, so stat alone rules out
 * nearly every other file. Reading one could sleep on a lock, and closing it would end the
 * caller's own locks. A block is a whole number of pages on every machine.
 */
#define NAME_BLOCK 65536
#define NAME_ODD_BYTES 173

#define SEMAPHORE_MAGIC "XENIXSEM"
#define SEGMENT_MAGIC "XENIXSHD"

struct name_header {
    char magic[8];
    uint32_t format;
};

/* What a name file is when new. */
struct name_plan {
    const struct name_header *header; /* and whatever its kind stores behind that */
    size_t header_size;
    off_t blocks;
    mode_t mode; /* with the umask applied */
    int open_flags;
    int (*claim)(int fd); /* name_claim, or one that tries harder */
};

static inline bool is_same_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

/* The read and write bits of a mode that the umask leaves. */
mode_t name_mode(int mode);

/* Returns 0, -EBADF, -ENOTNAM, or -ENOTSUP for another format. */
int name_check(int fd, const char *magic);

/* Returns a descriptor that has passed name_check. */
int name_open(const char *path, const char *magic, int flags);

/* Makes the file, or renews one that is not in use. Returns a descriptor that has joined it. */
int name_create(const char *path, const struct name_plan *plan);

/* Counts the description as a user. Waits while the file is being renewed. */
int name_join(int fd);

/* Makes the description the only user, or returns -EEXIST. */
int name_claim(int fd);

/* Whether another description has joined: 1, 0 or an error. */
int name_is_in_use(int fd);

/* Returns 0, -ENAVAIL if it is taken and `waits` is false, -EINTR, -EDEADLK or -ENOLCK. */
int name_take_turn(int fd, bool waits);
int name_end_turn(int fd);

enum turn_holder {
    HELD_BY_NOBODY,
    HELD_BY_CALLER,
    HELD_BY_ANOTHER
};

/* Returns an enum turn_holder, or an error. */
int name_turn_holder(int fd);

/* Closes fd, and returns the error. */
int name_give_up(int fd, int error);

#endif
