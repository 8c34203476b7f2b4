/* The puppet: takes commands from a test, and reports what each call returned. */
#include "command.h"
#include "protocol.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

char *puppet_path;
static _Thread_local int channel;

void give_up(const char *problem, const char *subject)
{
    fprintf(stderr, "puppet: %s: %s\n", problem, subject);
    _exit(2);
}

void tell_test(const char *message)
{
    send(channel, message, strlen(message), MSG_NOSIGNAL);
}

void hang_up(void)
{
    close(channel);
}

bool called(const struct call *call, const char *name)
{
    return strcmp(call->word[0], name) == 0;
}

const struct command *find_command(const char *name)
{
    const struct command *const tables[] = {descriptor_commands, lock_commands,  process_commands,
                                            transfer_commands,   extra_commands, NULL};
    size_t length = strlen(name);
    for (const struct command *const *table = tables; *table; table++)
        for (const struct command *command = *table; command->usage; command++)
            if (strcspn(command->usage, " ") == length && !strncmp(command->usage, name, length))
                return command;
    give_up("no such command", name);
}

static size_t required_words(const char *usage)
{
    size_t count = 1;
    for (; *usage; usage++)
        count += usage[0] == ' ' && usage[1] != '[';
    return count;
}

static void obey(char *line)
{
    struct call call = {0};
    size_t count = 0;
    do
        call.word[count++] = strsep(&line, " ");
    while (line && count < WORDS_MAX - 1);
    const struct command *command = find_command(call.word[0]);
    if (count < required_words(command->usage))
        give_up("usage", command->usage);

    tell_test(MESSAGE_BEGUN);
    int64_t value = command->run(&call);
    char reply[MESSAGE_MAX];
    snprintf(reply, sizeof reply, "%" PRId64 " %d %s", value, value < 0 ? errno : 0, call.text);
    tell_test(reply);
}

void serve(void)
{
    char line[MESSAGE_MAX];
    channel = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    if (connect(channel, (const void *)&control_address, sizeof control_address) != 0)
        give_up("cannot reach the test", strerror(errno));
    snprintf(line, sizeof line, "%d %ld", getpid(), syscall(SYS_gettid));
    tell_test(line);
    for (;;) {
        ssize_t length = recv(channel, line, sizeof line - 1, 0);
        if (length < 0 && errno == EINTR)
            continue;
        if (length <= 0)
            return;
        line[length] = '\0';
        obey(line);
    }
}

int main(int argc, char **argv)
{
    (void)argc;
    puppet_path = argv[0];
    import_names(argv + 1);
    serve();
    return 0;
}
