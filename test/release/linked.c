/*
 * Built against the previous release's headers and libraries. "write" ends with the errno of one
 * write to the file "data". The name of a lock call takes that lock and keeps it.
 */
#include <errno.h>
#include <fcntl.h>
#include <mandlock/ausam.h>
#include <mandlock/mandlock.h>
#include <stdio.h>
#include <string.h>
#include <sys/locking.h>
#include <unistd.h>

static int take_lock(const char *call, int fd)
{
    if (strcmp(call, "locking") == 0)
        return locking(fd, LK_NBLCK, 0);
    return strcmp(call, "readlock") == 0 ? readlock(fd) : writelock(fd);
}

int main(int argc, char **argv)
{
    int fd = open("data", O_RDWR | O_NONBLOCK);
    if (argc != 2 || fd < 0 || !*mandlock_version())
        return 125;
    if (strcmp(argv[1], "write") == 0)
        return write(fd, "x", 1) == 1 ? 0 : errno;
    if (take_lock(argv[1], fd) != 0)
        return errno;
    puts("locked");
    fflush(stdout);
    return pause();
}
