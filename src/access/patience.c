#include "access/patience.h"

#include "sys/calls.h"
#include "sys/message.h"
#include "sys/proc.h"

#include <unistd.h>

struct patience patience_with_flags(const struct settings *settings, int flags)
{
    if (flags & O_NONBLOCK && !settings->waits_always)
        return PATIENCE_NONE;
    return (struct patience){settings->wait, -settings->fail_with, true};
}

static bool shares_file_with_stderr(int fd)
{
    struct stat file;
    struct stat errors;
    return sys_fstat(fd, &file) == 0 && sys_fstat(STDERR_FILENO, &errors) == 0 &&
           file.st_dev == errors.st_dev && file.st_ino == errors.st_ino;
}

int patience_run_out(struct patience patience, int fd)
{
    if (!patience.is_imposed || patience.error != -EAGAIN || message_was_said(TOPIC_WAIT_RAN_OUT))
        return patience.error;
    /* After ">file 2>&1", the message would overwrite the locked bytes. */
    if (shares_file_with_stderr(fd))
        return patience.error;
    char *path = sys_scratch(SETTING_PATH_MAX);
    message_once(
        TOPIC_WAIT_RAN_OUT,
        "%q is locked and --wait ran out. The call fails with EAGAIN, which some programs "
        "take for the end of the file; --fail-with EIO (MANDLOCK_FAIL_WITH) is harder to miss",
        path && proc_path_of(fd, path, SETTING_PATH_MAX) ? path : "a file");
    if (path)
        sys_unmap(path, SETTING_PATH_MAX);
    return patience.error;
}
