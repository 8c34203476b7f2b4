#include "process/named.h"

#include "process/release.h"
#include "process/setgid.h"
#include "registry/tree.h"
#include "sys/calls.h"

#include <unistd.h>

/* The directory has two links, and one more for each thread. */
static bool is_only_thread(void)
{
    struct stat status;
    return sys_stat(AT_FDCWD, "/proc/self/task", &status, 0) == 0 && status.st_nlink == 3;
}

/*
 * Closing a descriptor would drop this process's kernel locks on the file. But a process that has
 * such locks has a descriptor already, so one is opened only when that is harmless.
 */
static int find_descriptor(struct named_access *access, int directory, const char *path)
{
    struct file_id file = file_of(&access->status);
    /* Another thread could close a borrowed descriptor, or take a lock before ours is closed. */
    if (!is_only_thread())
        access->pin = release_pin(file, (uintptr_t)(access + 1));
    int fd = descriptor_open_on(file);
    if (fd >= 0)
        return fd;

    fd = sys_open(directory, path, O_WRONLY | O_NONBLOCK | O_NOCTTY, 0);
    if (fd < 0)
        return -1;
    int copy = sys_fcntl(fd, F_DUPFD_CLOEXEC, OUT_OF_THE_WAY);
    sys_close(fd);
    struct stat status;
    if (copy >= 0 && (sys_fstat(copy, &status) != 0 || !file_equal(file_of(&status), file))) {
        sys_close(copy);
        copy = -1;
    }
    return access->own_fd = copy < 0 ? -1 : copy;
}

static bool has_entries(struct file_id file)
{
    struct call *call = call_begin((uintptr_t)&call);
    if (!call)
        return false;
    struct query query = {
        .file = file, .range = RANGE_WHOLE, .mine = CLASSES_ALL, .theirs = CLASSES_ALL};
    struct lock entry;
    bool found = tree_find(&query, &entry) > 0;
    call_end(call);
    return found;
}

static int enter(struct named_access *access, int fd)
{
    struct side *side = &access->side;
    side->fd = fd;
    side->identity =
        descriptor_describe(fd, &access->status, fd < 0 ? O_WRONLY : sys_fcntl(fd, F_GETFL, 0));
    return gate_enter(side, 1);
}

static int enter_by_name(struct named_access *access, int directory, const char *path, int at_flags)
{
    access->pin = NULL;
    access->own_fd = -1;
    int error = sys_stat(directory, path, &access->status, at_flags);
    access->is_missing = error == -ENOENT;
    if (error || !S_ISREG(access->status.st_mode))
        return 0;

    struct side *side = &access->side;
    side->path = path;
    side->status = &access->status;
    side->waiting = WAITS_NEVER;

    /* Without a descriptor only the registry can be asked, which is enough while it is empty. */
    struct file_id file = file_of(&access->status);
    if (!descriptor_needed_for(directory, path, &access->status) && !has_entries(file)) {
        error = enter(access, -1);
        if (error || !has_entries(file))
            return error;
        gate_leave(side, 1, 0);
    }
    error = enter(access, find_descriptor(access, directory, path));
    if (error == 0)
        return 0;

    named_leave(access, -1);
    long refused = SYS(SYS_faccessat, directory, path, W_OK);
    return refused == -EROFS || (refused == -EACCES && SYS(SYS_getuid) == SYS(SYS_geteuid))
               ? (int)refused
               : error;
}

int named_enter_truncate(struct named_access *access, const char *path, int64_t size)
{
    access->side =
        (struct side){.action = ACTION_WRITE, .placement = AT_NEW_SIZE, .position = size};
    return enter_by_name(access, AT_FDCWD, path, 0);
}

int named_enter_open(struct named_access *access, int directory, const char *path, int flags,
                     bool is_for_child)
{
    access->side = (struct side){
        .action = ACTION_EMPTY, .placement = AT_WHOLE_FILE, .is_for_child = is_for_child};
    return enter_by_name(access, directory, path, flags & O_NOFOLLOW ? AT_SYMLINK_NOFOLLOW : 0);
}

void named_leave(struct named_access *access, int opened)
{
    if (access->side.path) {
        if (opened >= 0 && setgid_is_at_risk(&access->status))
            setgid_restore(opened);
        gate_leave(&access->side, 1, 0);
    }
    if (access->own_fd >= 0)
        sys_close(access->own_fd);
    if (access->pin)
        call_end(access->pin);
}
