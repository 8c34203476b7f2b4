/* A library whose constructor copies "data" to standard output, by the way that argv[1] names. */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

__attribute__((constructor)) static void read_early(int argc, char **argv)
{
    char bytes[3];
    ssize_t count = 0;
    if (argc > 1 && strcmp(argv[1], "stdio") == 0) {
        FILE *stream = fopen("data", "r");
        count = stream ? (ssize_t)fread(bytes, 1, sizeof bytes, stream) : -1;
    } else {
        count = read(open("data", O_RDONLY), bytes, sizeof bytes);
    }
    if (count < 0 || write(STDOUT_FILENO, bytes, (size_t)count) != count)
        _exit(1);
}
