/* Usage: at-once COMMAND...  The least that an agent can cost: it lets every call go on unread. */
#include <err.h>
#include <seccomp.h>
#include <signal.h>
#include <stdint.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#define SET_FLAGS SECCOMP_IOW(4, uint64_t)
#define SYNC_WAKE_UP 1
#define PIDFD_OPEN 434
#define PIDFD_GETFD 438

static _Noreturn void answer(pid_t program, int channel)
{
    int number;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (recv(channel, &number, sizeof number, 0) != sizeof number)
        _exit(2);
    int listener = (int)syscall(PIDFD_GETFD, syscall(PIDFD_OPEN, program, 0), number, 0);
    if (listener < 0)
        err(2, "pidfd_getfd");
    ioctl(listener, SET_FLAGS, SYNC_WAKE_UP);
    send(channel, "", 1, 0);
    for (;;) {
        struct seccomp_notif call = {0};
        if (ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call) == 0)
            ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND,
                  &(struct seccomp_notif_resp){.id = call.id,
                                               .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE});
    }
}

int main(int argc, char **argv)
{
    int channel[2];
    if (argc < 2 || socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, channel) != 0)
        errx(2, "usage: at-once COMMAND...");
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    if (fork() == 0) {
        close(channel[0]);
        answer(getppid(), channel[1]);
    }
    close(channel[1]);

    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ALLOW);
    seccomp_attr_set(filter, SCMP_FLTATR_CTL_SSB, 1);
    seccomp_rule_add(filter, SCMP_ACT_NOTIFY, SCMP_SYS(pread64), 0);
    seccomp_rule_add(filter, SCMP_ACT_NOTIFY, SCMP_SYS(read), 0);
    seccomp_rule_add(filter, SCMP_ACT_NOTIFY, SCMP_SYS(write), 0);
    seccomp_rule_add(filter, SCMP_ACT_NOTIFY, SCMP_SYS(fcntl), 0);
    if (seccomp_load(filter) != 0)
        errx(2, "cannot install the filter");
    int listener = seccomp_notify_fd(filter);
    char ready;
    if (send(channel[0], &listener, sizeof listener, 0) < 0 || recv(channel[0], &ready, 1, 0) != 1)
        return 2;
    execvp(argv[1], argv + 1);
    err(2, "%s", argv[1]);
}
