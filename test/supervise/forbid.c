/* Usage: forbid CALL|listener COMMAND...  Runs the command as a sandbox might. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <seccomp.h>
#include <string.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    if (argc < 3)
        errx(2, "usage: forbid CALL|listener COMMAND...");
    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ALLOW);
    int listens = strcmp(argv[1], "listener") == 0;
    if (seccomp_rule_add(filter, listens ? SCMP_ACT_NOTIFY : SCMP_ACT_ERRNO(EPERM),
                         seccomp_syscall_resolve_name(listens ? "acct" : argv[1]), 0) != 0 ||
        seccomp_load(filter) != 0)
        errx(2, "cannot install the filter");
    if (listens)
        fcntl(seccomp_notify_fd(filter), F_SETFD, 0);
    execvp(argv[2], argv + 2);
    err(2, "%s", argv[2]);
}
