/* Locks on files that vanish, so that nobody comes to ask about them. */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define AT_ONCE 200

static int lock_temporary(int command)
{
    int fd = memfd_create("temporary", 0);
    if ((command ? fcntl(fd, command, &(struct flock){.l_type = F_WRLCK}) : flock(fd, LOCK_EX)) !=
        0)
        err(2, "lock");
    return fd;
}

static void end_by_exit(int command, long count)
{
    for (; count > 0; count -= AT_ONCE) {
        pid_t child = fork();
        for (int i = 0; child == 0 && i < AT_ONCE; i++)
            lock_temporary(command);
        if (child == 0)
            _exit(0);
        int status;
        if (waitpid(child, &status, 0) != child || status != 0)
            errx(2, "a child failed");
    }
}

static void end_by_last_close(long count)
{
    while (count-- > 0) {
        int fd = lock_temporary(0);
        int copy = dup(fd);
        close(fd);
        close(copy);
    }
}

int main(int argc, char **argv)
{
    const char *way = argc == 3 ? argv[1] : "";
    long count = argc == 3 ? strtol(argv[2], NULL, 10) : 0;
    if (strcmp(way, "records-exit") == 0)
        end_by_exit(F_SETLK, count);
    else if (strcmp(way, "ofd-exit") == 0)
        end_by_exit(F_OFD_SETLK, count);
    else if (strcmp(way, "flocks-exit") == 0)
        end_by_exit(0, count);
    else if (strcmp(way, "flocks-close") == 0)
        end_by_last_close(count);
    else
        errx(2, "usage: temporaries records-exit|ofd-exit|flocks-exit|flocks-close COUNT");
    puts("done");
    return 0;
}
