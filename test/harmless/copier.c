/*
 * Usage: copier send SOURCE POSITION COUNT TARGET    prints what sendfile returns
 *        copier clone SOURCE TARGET                  exits with the errno of a reflink
 *        copier empty FILE                           truncates by handle, with few descriptors
 */
#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <unistd.h>

static int send_bytes(char **words)
{
    off_t position = strtol(words[1], NULL, 10);
    ssize_t count = sendfile(open(words[3], O_WRONLY), open(words[0], O_RDONLY), &position,
                             strtoul(words[2], NULL, 10));
    return count < 0 ? errno : printf("%zd", count) < 0;
}

static int empty_by_handle(const char *path)
{
    union {
        struct file_handle handle;
        char room[sizeof(struct file_handle) + MAX_HANDLE_SZ];
    } found = {.handle.handle_bytes = MAX_HANDLE_SZ};
    int lowest = open(".", O_PATH);
    if (name_to_handle_at(AT_FDCWD, path, &found.handle, &(int){0}, 0) != 0 || close(lowest) != 0)
        return EOPNOTSUPP;
    /* There is no /proc in the working directory, and room for one more descriptor. */
    if (chroot(".") != 0 || setrlimit(RLIMIT_NOFILE, &(struct rlimit){lowest + 1, lowest + 1}) != 0)
        return EOPNOTSUPP;
    int fd = open_by_handle_at(AT_FDCWD, &found.handle, O_WRONLY | O_TRUNC);
    return fd < 0 ? errno : fd != lowest;
}

int main(int argc, char **argv)
{
    if (argc == 6 && strcmp(argv[1], "send") == 0)
        return send_bytes(argv + 2);
    if (argc == 4 && strcmp(argv[1], "clone") == 0)
        return ioctl(open(argv[3], O_WRONLY), FICLONE, open(argv[2], O_RDONLY)) ? errno : 0;
    return argc == 3 && strcmp(argv[1], "empty") == 0 ? empty_by_handle(argv[2]) : 125;
}
