/*
 * locker FILE write|ofd|map START LENGTH
 * locker FILE many START COUNT
 *
 * Takes an ordinary kernel-style lock, or maps the file, then prints "locked" and stays.
 * "many" locks every other byte.
 */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    if (argc != 5)
        errx(2, "usage: locker FILE write|ofd|map|many START LENGTH");
    struct flock range = {.l_type = F_WRLCK,
                          .l_start = strtoll(argv[3], NULL, 10),
                          .l_len = strtoll(argv[4], NULL, 10)};
    int fd = open(argv[1], O_RDWR);
    if (fd < 0)
        err(1, "%s", argv[1]);
    if (strcmp(argv[2], "map") == 0) {
        if (mmap(NULL, range.l_len, PROT_WRITE, MAP_SHARED, fd, range.l_start) == MAP_FAILED)
            err(1, "mmap");
    } else if (strcmp(argv[2], "many") == 0) {
        off_t count = range.l_len;
        for (range.l_len = 1; count-- > 0; range.l_start += 2) {
            if (fcntl(fd, F_SETLK, &range) != 0)
                err(1, "fcntl");
        }
    } else if (fcntl(fd, strcmp(argv[2], "ofd") == 0 ? F_OFD_SETLKW : F_SETLKW, &range) != 0) {
        err(1, "fcntl");
    }
    puts("locked");
    fflush(stdout);
    return pause();
}
