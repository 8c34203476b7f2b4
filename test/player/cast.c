#include "cast.h"

#include "../support/older_glibc.h"
#include "command.h"
#include "text.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

/* Runs out only in a scenario that fails. */
#define PATIENCE_SECONDS 10
#define LETTERS 26

struct actor {
    pid_t pid; /* 0 before its first step */
    int process;
    int control;
    bool busy;
    int earlier_waits; /* in the log, before its present command */
};

static struct actor actors[LETTERS];
static int listener;
static bool has_agent;
static const char *service_log;

void cast_expect_agent(void)
{
    has_agent = true;
}

void cast_protect(const char *log)
{
    service_log = log;
}

bool eventually(bool (*has_happened)(const void *), const void *subject)
{
    time_t deadline = time(NULL) + PATIENCE_SECONDS;
    while (!has_happened(subject)) {
        if (time(NULL) > deadline)
            return false;
        usleep(100);
    }
    return true;
}

static bool is_readable(int fd, int seconds)
{
    return poll(&(struct pollfd){fd, POLLIN, 0}, 1, seconds * 1000) > 0;
}

static bool is_in_state(const struct actor *actor, char state)
{
    char *path = formatted("/proc/%d/stat", actor->pid);
    char *status = text_of_file(path);
    const char *name_end = status ? strrchr(status, ')') : NULL;
    bool found = name_end && name_end[2] == state;
    free(status);
    free(path);
    return found;
}

static int logged_waits(const struct actor *actor)
{
    char *entry = formatted("\"event\":\"wait\",\"pid\":%d,", actor->pid);
    char *log = has_agent || service_log ? text_of_file(has_agent ? "log" : service_log) : NULL;
    int count = 0;
    for (const char *at = log; at && (at = strstr(at, entry)); at++)
        count++;
    free(log);
    free(entry);
    return count;
}

/*
 * Disk waits are state D, so state S inside a command means a wait for another process. Under
 * --supervise that may be only the agent, so the log must agree. mandlock protect holds an actor in
 * state D, and then only its log can tell.
 */
static bool has_settled(const void *subject)
{
    const struct actor *actor = subject;
    return is_readable(actor->control, 0) ||
           (service_log && is_in_state(actor, 'D') && logged_waits(actor) > actor->earlier_waits) ||
           (is_in_state(actor, 'S') &&
            (!has_agent || !actor->busy || logged_waits(actor) > actor->earlier_waits));
}

static bool has_stopped(const void *actor)
{
    return is_in_state(actor, 'T');
}

void cast_open(void)
{
    struct sockaddr_un address = {AF_UNIX, CONTROL_SOCKET};
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    listener = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    if (listener < 0 || bind(listener, (struct sockaddr *)&address, sizeof address) != 0 ||
        listen(listener, LETTERS) != 0)
        die("cannot listen for actors: %m");
}

void cast_close(void)
{
    close(listener);
    for (struct actor *actor = actors; actor < actors + LETTERS; actor++) {
        if (!actor->pid)
            continue;
        pidfd_send_signal(actor->process, SIGKILL, NULL, 0);
        close(actor->process);
        close(actor->control);
        *actor = (struct actor){0};
    }
    while (wait(NULL) > 0)
        continue;
}

static bool admit(struct actor *actor)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    if (!is_readable(listener, PATIENCE_SECONDS))
        return false;
    int control = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
    if (control < 0 || getsockopt(control, SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0)
        die("cannot admit an actor: %m");
    *actor = (struct actor){peer.pid, pidfd_open(peer.pid, 0), control, false, 0};
    return true;
}

static _Noreturn void become_actor(void)
{
    dup2(open("/dev/null", O_RDWR), STDIN_FILENO);
    dup2(STDIN_FILENO, STDOUT_FILENO);
    dup2(open("stderr", O_WRONLY | O_CREAT | O_APPEND, 0600), STDERR_FILENO);
    closefrom(CONTROL_FD);
    execl("./player", "player", "--actor", NULL);
    _exit(127);
}

static struct actor *actor_called(char letter)
{
    struct actor *actor = &actors[letter - 'A'];
    if (actor->pid)
        return actor;
    if (fork() == 0)
        become_actor();
    if (!admit(actor))
        die("actor %c did not start", letter);
    return actor;
}

static const char *next_message(struct actor *actor)
{
    static char message[TEXT_MAX];
    if (!is_readable(actor->control, PATIENCE_SECONDS))
        return "hangs";
    ssize_t length = recv(actor->control, message, sizeof message - 1, 0);
    /* The socket may close before the dying process has given up its locks. */
    if (length <= 0)
        return is_readable(actor->process, PATIENCE_SECONDS) ? "gone" : "hangs";
    message[length] = '\0';
    return message;
}

static bool begin(char letter, const char *command)
{
    struct actor *actor = actor_called(letter);
    if (actor->busy)
        return false;
    actor->earlier_waits = logged_waits(actor);
    char *step = formatted("%c %s", letter, command);
    send(actor->control, step, strlen(step), MSG_NOSIGNAL);
    free(step);
    next_message(actor);
    actor->busy = true;
    return true;
}

const char *cast_result(char letter)
{
    struct actor *actor = actor_called(letter);
    if (!actor->busy)
        return "ok";
    actor->busy = false;
    return next_message(actor);
}

const char *cast_state(char letter)
{
    struct actor *actor = actor_called(letter);
    if (!eventually(has_settled, actor))
        return "hangs";
    return !actor->busy || is_readable(actor->control, 0) ? cast_result(letter) : "waits";
}

const char *cast_command(char letter, const char *command)
{
    return begin(letter, command) ? cast_state(letter) : "still busy";
}

const char *cast_whole_command(char letter, const char *command)
{
    return begin(letter, command) ? cast_result(letter) : "still busy";
}

const char *cast_command_with_child(char letter, const char *command, char child)
{
    const char *outcome = cast_whole_command(letter, command);
    if (strcmp(outcome, "ok") != 0)
        return outcome;
    return admit(&actors[child - 'A']) ? "ok" : "hangs";
}

const char *cast_signal(char letter, int signal_number)
{
    struct actor *actor = actor_called(letter);
    if (pidfd_send_signal(actor->process, signal_number, NULL, 0) != 0)
        return "gone";
    if (signal_number == SIGSTOP)
        return eventually(has_stopped, actor) ? "ok" : "hangs";
    if (signal_number == SIGKILL || signal_number == SIGTERM)
        return is_readable(actor->process, PATIENCE_SECONDS) ? "ok" : "hangs";
    return "ok";
}

char cast_letter_of(pid_t pid)
{
    for (int i = 0; i < LETTERS; i++)
        if (pid > 0 && actors[i].pid == pid)
            return (char)('A' + i);
    return '?';
}
