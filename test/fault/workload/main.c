#include "workload.h"

#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

static const struct {
    const char *name;
    void (*run)(long number);
} commands[] = {{"churn", churn},
                {"exercise", exercise},
                {"locks", crowd_of_locks},
                {"processes", crowd_of_processes},
                {"threads", crowd_of_threads},
                {"fcntl", contend_with_fcntl},
                {"ofd", contend_with_ofd},
                {"flock", contend_with_flock},
                {"melee", melee}};

int open_data(void)
{
    int fd = open("data", O_RDWR);
    if (fd < 0)
        err(2, "data");
    return fd;
}

int set_lock(int fd, int command, int type, int64_t start, int64_t length)
{
    return fcntl(fd, command,
                 &(struct flock){.l_type = (short)type, .l_start = start, .l_len = length});
}

int main(int argc, char **argv)
{
    for (size_t i = 0; argc == 3 && i < sizeof commands / sizeof *commands; i++) {
        if (strcmp(argv[1], commands[i].name) == 0) {
            commands[i].run(strtol(argv[2], NULL, 10));
            return 0;
        }
    }
    errx(2, "usage: workload churn|exercise|locks|processes|threads|fcntl|ofd|flock|melee NUMBER");
}
