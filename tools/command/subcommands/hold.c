/* mandlock hold: keeps a lock for the length of a command, or until signalled. */
#include "base/command.h"
#include "base/environment.h"
#include "base/own_lock.h"
#include "base/text.h"
#include "programs/launch.h"
#include "sys/calls.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define EXIT_BUSY 1
#define EXIT_SIGNAL_BASE 128
#define OPERAND 1 /* what getopt returns for a word that is no option */

struct order {
    const char *path;
    char **command; /* NULL to hold until signalled */
    struct range range;
    enum strength strength;
    int64_t patience;
};

static int64_t parse_bytes(const char *flag, const char *text)
{
    char *end;
    errno = 0;
    long long number = strtoll(text, &end, strpbrk(text, "xX") ? 16 : 10); /* 010 is ten */
    if (errno || end == text || end[strspn(end, " \t")] != '\0')
        die("bad value '%s' for %s: use a whole number of bytes below 2^63", text, flag);
    return number;
}

static struct range range_from(int64_t start, int64_t length)
{
    struct range range;
    int error = range_of_request(0, start, length, &range);
    if (error)
        die("--start %" PRId64 " --length %" PRId64 " %s", start, length,
            error == -EOVERFLOW ? "passes the largest offset" : "begins before byte 0");
    return range;
}

/* What follows the options: FILE if that came after "--", and then the command. */
static void take_operands(struct order *order, char **rest)
{
    bool separated = strcmp(rest[-1], "--") == 0;
    if (!order->path) {
        if (!*rest)
            usage_error(&hold_command, "no FILE given");
        order->path = *rest++;
        separated = *rest && strcmp(*rest, "--") == 0;
        rest += separated;
    }
    if (separated != (*rest != NULL))
        usage_error(&hold_command, separated ? "no COMMAND after '--'" : "put '--' before COMMAND");
    order->command = separated ? rest : NULL;
}

static struct order parse_arguments(int argc, char **argv)
{
    struct order order = {.patience = WAIT_FOREVER};
    int operands = 0;
    int64_t start = 0, length = 0;
    const char *timeout = NULL;
    bool shared = false, read_permitted = false, nonblock = false;
    for (int option; (option = next_option(&hold_command, argc, argv)) != -1;) {
        switch (option) {
        case 'b':
            start = parse_bytes("--start", optarg);
            break;
        case 'l':
            length = parse_bytes("--length", optarg);
            break;
        case 't':
            timeout = optarg;
            break;
        case 's':
            shared = true;
            break;
        case 'r':
            read_permitted = true;
            break;
        case 'n':
            nonblock = true;
            break;
        case OPERAND:
            if (++operands > 1)
                usage_error(&hold_command, "put '--' before COMMAND");
            order.path = optarg;
        }
    }
    take_operands(&order, argv + optind);

    if (shared && read_permitted)
        usage_error(&hold_command, "--shared and --read-permitted exclude each other");
    if (nonblock && timeout)
        usage_error(&hold_command, "--nonblock and --timeout exclude each other");
    if (timeout && !duration_parse(timeout, &order.patience))
        die("bad value '%s' for --timeout: use %s", timeout, setting_names[SETTING_WAIT].valid);
    order.patience = nonblock ? 0 : order.patience;
    order.strength = shared           ? STRENGTH_SHARED
                     : read_permitted ? STRENGTH_READ_PERMITTED
                                      : STRENGTH_EXCLUSIVE;
    order.range = range_from(start, length);
    return order;
}

/* By raw calls: if this command is itself preloaded, an ordinary open could take an AUSAM lock. */
static int open_for_locking(const struct order *order)
{
    struct stat status;
    if (stat(order->path, &status) != 0)
        die("cannot open %s: %s", order->path, strerror(errno));
    if (!S_ISREG(status.st_mode))
        die("cannot lock %s: not a regular file", order->path);

    /* The kernel's copy of the lock is only as strong as the open mode allows. */
    int fd = order->strength == STRENGTH_SHARED ? -1 : sys_open(AT_FDCWD, order->path, O_RDWR, 0);
    if (fd < 0)
        fd = sys_open(AT_FDCWD, order->path, O_RDONLY, 0);
    if (fd == -EACCES)
        fd = sys_open(AT_FDCWD, order->path, O_WRONLY, 0);
    if (fd < 0)
        die("cannot open %s: %s", order->path, strerror(-fd));
    return fd;
}

/* Those that ask a process to end, less any that the caller chose to ignore, as nohup does. */
static sigset_t ending_signals(void)
{
    static const int numbers[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM};
    sigset_t signals;
    sigemptyset(&signals);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        struct sigaction action;
        if (sigaction(numbers[i], NULL, &action) == 0 && action.sa_handler != SIG_IGN)
            sigaddset(&signals, numbers[i]);
    }
    return signals;
}

static int await_signal(void)
{
    sigset_t signals = ending_signals();
    sigprocmask(SIG_BLOCK, &signals, NULL);
    if (puts("locked") < 0 || fflush(stdout) != 0)
        die("cannot write the output: %s", strerror(errno));
    while (sigwaitinfo(&signals, NULL) < 0)
        continue;
    return EXIT_SUCCESS;
}

/* The lock must outlast the command, so signals are passed on and not obeyed. */
static int await_command(char **command)
{
    sigset_t signals = ending_signals();
    sigset_t inherited;
    sigaddset(&signals, SIGCHLD);
    signal(SIGCHLD, SIG_DFL); /* ignoring it would discard the status */
    sigprocmask(SIG_BLOCK, &signals, &inherited);

    pid_t child = fork();
    if (child < 0)
        die("cannot start %s: %s", command[0], strerror(errno));
    if (child == 0) {
        sigprocmask(SIG_SETMASK, &inherited, NULL);
        launch(command);
    }

    int status = 0;
    while (waitpid(child, &status, WNOHANG) == 0) {
        siginfo_t sent;
        int number = sigwaitinfo(&signals, &sent);
        /* A terminal's interrupt has gone to the whole process group already. */
        if (number > 0 && number != SIGCHLD && (sent.si_code != SI_KERNEL || number == SIGHUP))
            kill(child, number);
    }
    return WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_SIGNAL_BASE + WTERMSIG(status);
}

static int hold(int argc, char **argv)
{
    struct order order = parse_arguments(argc, argv);
    environment_settle(ALL_SETTINGS);
    int fd = open_for_locking(&order);
    if (order.command)
        launch_prepare(order.command[0], false);
    if (!own_lock_start())
        return EXIT_TROUBLE;

    int error = own_lock_set(fd, order.range, order.strength, order.patience);
    if (error == -EAGAIN) {
        complain("%s is locked by another process; 'mandlock list' shows which", order.path);
        return EXIT_BUSY;
    }
    if (error)
        die("cannot lock %s: %s", order.path, strerror(-error));
    int status = order.command ? await_command(order.command) : await_signal();
    own_lock_set(fd, order.range, STRENGTH_NONE, 0);
    return status;
}

const struct command hold_command = {
    .name = "hold",
    .summary = "hold a lock on a file, for the length of a command or until signalled",
    .usage =
        "Usage: mandlock hold [options] FILE [-- COMMAND [ARG...]]\n"
        "Take an always-enforced lock, by default exclusive and on the whole file. Run COMMAND\n"
        "under mandlock as another process, which meets the lock, and exit with its status.\n"
        "With no COMMAND, print 'locked' and hold until signalled. Busy is 1, a failure 125.\n\n"
        "  --start N          the first byte (default 0)\n"
        "  --length N         how many bytes (default 0: through any future end of file)\n"
        "  -s, --shared       stop writes, and allow other shared locks\n"
        "  --read-permitted   stop writes, and allow no other lock\n"
        "  -n, --nonblock     do not wait for the lock\n"
        "  --timeout TIME     wait for the lock this long at most\n",
    .short_options = "-:sn",
    .options = (const struct option[]){{"start", required_argument, NULL, 'b'},
                                       {"length", required_argument, NULL, 'l'},
                                       {"shared", no_argument, NULL, 's'},
                                       {"read-permitted", no_argument, NULL, 'r'},
                                       {"nonblock", no_argument, NULL, 'n'},
                                       {"timeout", required_argument, NULL, 't'},
                                       {0}},
    .settings = ALL_SETTINGS,
    .run = hold,
};
