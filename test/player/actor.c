/* An actor: a process that runs one command at a time and answers with the outcome. */
#include "../support/older_glibc.h"
#include "command.h"
#include "text.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define WORDS_MAX 12

char buffer[BUFFER_SIZE];

static const char *words[WORDS_MAX];
static char outcome[TEXT_MAX];
static int current_fd = -1;

const char *word(int index)
{
    return words[index] ? words[index] : "";
}

int64_t number(int index)
{
    return value_of(word(index));
}

int64_t say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    size_t used = strlen(outcome);
    vsnprintf(outcome + used, sizeof outcome - used, format, arguments);
    va_end(arguments);
    return 0;
}

int64_t error_code(int error)
{
    errno = error;
    return error ? -1 : 0;
}

int current(void)
{
    if (current_fd < 0)
        current_fd = open("data", O_RDWR);
    return current_fd;
}

int64_t make_current(int fd)
{
    if (fd < 0)
        return -1;
    current_fd = fd;
    return 0;
}

int current_at(int64_t offset)
{
    lseek(current(), offset, SEEK_SET);
    return current();
}

int64_t bytes_read(int64_t count)
{
    if (count < 0)
        return -1;
    describe_bytes(buffer, (size_t)count, outcome, sizeof outcome);
    return 0;
}

int64_t bytes_written(int64_t count, int64_t asked)
{
    if (count < 0)
        return -1;
    return count == asked ? 0 : say("%lld bytes", (long long)count);
}

static void tell_director(const char *text)
{
    if (send(CONTROL_FD, text, strlen(text), MSG_NOSIGNAL) < 0)
        _exit(1);
}

static void connect_to_director(void)
{
    struct sockaddr_un address = {AF_UNIX, CONTROL_SOCKET};
    close(CONTROL_FD);
    if (socket(AF_UNIX, SOCK_SEQPACKET, 0) != CONTROL_FD ||
        connect(CONTROL_FD, (struct sockaddr *)&address, sizeof address) != 0)
        die("cannot reach the director: %m");
}

static const struct command *command_named(const char *name)
{
    for (const struct command *command = commands_begin; command < commands_end; command++)
        if (strcmp(command->name, name) == 0)
            return command;
    die("no command is called '%s'", name);
}

/* A step is the actor's letter, a space, and the command's words. */
static void perform(char *step)
{
    memset(buffer, step[0], sizeof buffer);
    char *rest = step + 2;
    for (int i = 0; i < WORDS_MAX; i++)
        words[i] = strsep(&rest, " ");
    const struct command *command = command_named(word(0));

    outcome[0] = '\0';
    tell_director("begun");
    int64_t result = command->run();
    if (result == -1)
        say("%s", strerrorname_np(errno));
    else if (result != 0)
        say("%lld", (long long)result);
    tell_director(outcome[0] ? outcome : "ok");
}

void act(enum arrival arrival)
{
    if (current_fd < 0 && fcntl(FIRST_FD, F_GETFD) >= 0)
        current_fd = FIRST_FD;
    if (arrival == ARRIVAL_NEW)
        connect_to_director();
    else
        tell_director("ok");

    for (;;) {
        char step[TEXT_MAX] = "";
        ssize_t length = recv(CONTROL_FD, step, sizeof step - 1, 0);
        if (length > 0)
            perform(step);
        else if (length == 0 || errno != EINTR)
            _exit(0);
    }
}
