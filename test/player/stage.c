#include "stage.h"

#include "cast.h"
#include "command.h"
#include "text.h"

#include <ctype.h>
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define FILE_SIZE 300

#define WAIT_RAN_OUT "--wait ran out"

static char *directory;
static char **original_environment;
static char outcome[TEXT_MAX];

static void make_file(const char *name, char filler)
{
    char bytes[FILE_SIZE];
    memset(bytes, filler, sizeof bytes);
    int fd = open(name, O_WRONLY | O_CREAT, 0644);
    if (fd < 0 || write(fd, bytes, sizeof bytes) != sizeof bytes)
        die("cannot make %s/%s: %m", directory, name);
    close(fd);
}

static void set_path(const char *variable, const char *name)
{
    char *path = formatted("%s/%s", directory, name);
    setenv(variable, path, 1);
    free(path);
}

/* One scenario's settings must not reach the next. */
static void reset_environment(void)
{
    if (!original_environment) {
        size_t count = 0;
        while (environ[count])
            count++;
        original_environment = calloc(count + 1, sizeof *environ);
        if (!original_environment)
            die("out of memory");
        memcpy(original_environment, environ, count * sizeof *environ);
    }
    clearenv();
    for (char **variable = original_environment; *variable; variable++)
        putenv(*variable);
}

void stage_open(const char *parent, const char *library)
{
    char self[PATH_MAX];
    directory = formatted("%s/mandlock-stage-XXXXXX", parent);
    if (!mkdtemp(directory) || chdir(directory) != 0)
        die("cannot make a directory in %s: %m", parent);
    if (!realpath("/proc/self/exe", self) || symlink(self, "player") != 0 ||
        mkdir("inner", 0755) != 0 || mkdir("inner-too", 0755) != 0)
        die("cannot fill %s: %m", directory);
    make_file("data", 'o');
    make_file("other", 'x');

    reset_environment();
    set_path("MANDLOCK_REGISTRY", "registry");
    set_path("MANDLOCK_LOG", "log");
    if (library)
        setenv("LD_PRELOAD", library, 1);
    cast_open();
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status;
    (void)type;
    (void)place;
    return remove(path);
}

/* An agent may be adding a last line to the log. */
static bool is_removed(const void *path)
{
    return nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS) == 0;
}

void stage_close(void)
{
    cast_close();
    if (chdir("/") != 0 || !eventually(is_removed, directory))
        die("cannot remove %s: %m", directory);
    free(directory);
}

char *stage_stray_messages(void)
{
    char *messages = text_of_file("stderr");
    if (!messages)
        return formatted("%s", "");
    /* A short wait is how scenarios probe for a lock, so its running out is no surprise. */
    for (char *line = messages; *line;) {
        size_t length = strcspn(line, "\n");
        length += line[length] != '\0';
        if (memmem(line, length, WAIT_RAN_OUT, strlen(WAIT_RAN_OUT)))
            memmove(line, line + length, strlen(line + length) + 1);
        else
            line += length;
    }
    return messages;
}

/* Through a private mapping, which even a kernel's mandatory locks do not stop. */
static const char *content(const char *name)
{
    struct stat status;
    int fd = open(name, O_RDONLY);
    if (fd < 0 || fstat(fd, &status) != 0)
        die("cannot open %s: %m", name);
    size_t size = (size_t)status.st_size;
    char *bytes = mmap(NULL, size + 1, PROT_READ, MAP_PRIVATE, fd, 0);
    if (bytes == MAP_FAILED)
        die("cannot map %s: %m", name);
    describe_bytes(bytes, size, outcome, sizeof outcome);
    munmap(bytes, size + 1);
    close(fd);
    return outcome;
}

static int occurrences(const char *file, const char *text)
{
    int count = 0;
    char *whole = text_of_file(file);
    for (const char *at = whole; at && (at = strstr(at, text)); at++)
        count++;
    free(whole);
    return count;
}

static bool waits_are_logged(const void *count)
{
    return occurrences("log", "\"wait\"") >= value_of(count);
}

static const char *take_messages(const char *text)
{
    snprintf(outcome, sizeof outcome, "%d", occurrences("stderr", text));
    return truncate("stderr", 0) == 0 ? outcome : "failed";
}

static const char *set_variable(char *assignment)
{
    const char *name = strsep(&assignment, "=");
    char *value = formatted("%s", assignment ? assignment : "");
    for (char *stage; (stage = strstr(value, "$STAGE"));) {
        char *longer =
            formatted("%.*s%s%s", (int)(stage - value), value, directory, stage + strlen("$STAGE"));
        free(value);
        value = longer;
    }
    int result = assignment ? setenv(name, value, 1) : unsetenv(name);
    free(value);
    return result == 0 ? "ok" : "failed";
}

static const char *change_mode(const char *octal)
{
    mode_t mode = (mode_t)strtol(octal, NULL, 8);
    return chmod("data", mode) == 0 && chmod("other", mode) == 0 ? "ok" : "failed";
}

static const char *play_direction(char *step)
{
    const char *verb = strsep(&step, " ");
    if (!step)
        die("'%s' needs an argument", verb);
    if (strcmp(verb, "chmod") == 0)
        return change_mode(step);
    if (strcmp(verb, "content") == 0)
        return content(step);
    if (strcmp(verb, "set") == 0)
        return set_variable(step);
    if (strcmp(verb, "logged-waits") == 0)
        return eventually(waits_are_logged, step) ? "ok" : "hangs";
    if (strcmp(verb, "messages") == 0)
        return take_messages(step);
    die("no direction is called '%s'", verb);
}

/* Process numbers differ from run to run, so an outcome names the actor instead. */
static const char *with_holder_named(const char *answer)
{
    const char *pid = strstr(answer, "pid ");
    if (!pid || pid[4] == '-')
        return answer;
    snprintf(outcome, sizeof outcome, "%.*spid %c", (int)(pid - answer), answer,
             cast_letter_of((pid_t)value_of(pid + 4)));
    return outcome;
}

const char *stage_play(char *step, bool may_wait)
{
    if (!isupper((unsigned char)step[0]) || step[1] != ' ')
        return play_direction(step);

    char letter = step[0];
    char *command = step + 2;
    char *child = strstr(command, " as ");
    if (child && isupper((unsigned char)child[4])) {
        *child = '\0';
        return cast_command_with_child(letter, command, child[4]);
    }
    if (strcmp(command, "state") == 0)
        return cast_state(letter);
    if (strcmp(command, "result") == 0)
        return cast_result(letter);
    if (strncmp(command, "gets ", 5) == 0)
        return cast_signal(letter, (int)value_of(command + 5));
    return with_holder_named((may_wait ? cast_command : cast_whole_command)(letter, command));
}
