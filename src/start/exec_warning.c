#include "start/exec_warning.h"

#include "process/caller.h"
#include "registry/tree.h"
#include "sys/calls.h"
#include "sys/environment.h"
#include "sys/memory.h"
#include "sys/message.h"
#include "sys/program.h"
#include "sys/text.h"

#include <string.h>
#include <unistd.h>

#define NAME_MAX_LENGTH 512
#define INTERPRETERS_FOLLOWED 4

static bool is_program(int directory, const char *path, struct stat *status)
{
    return sys_stat(directory, path, status, AT_EMPTY_PATH) == 0 && S_ISREG(status->st_mode) &&
           status->st_mode & 0111;
}

static bool search_path(const char *name, char found[NAME_MAX_LENGTH], struct stat *status)
{
    const char *variable = environment_find(environ, "PATH");
    for (const char *list = variable ? environment_value(variable) : "/bin:/usr/bin";; list++) {
        size_t length = strcspn(list, ":");
        struct text path = text_in(found, NAME_MAX_LENGTH);
        text_add_bytes(&path, list, length);
        text_add(&path, length ? "/" : "");
        text_add(&path, name);
        if (!path.cut && is_program(AT_FDCWD, found, status))
            return true;
        list += length;
        if (*list == '\0')
            return false;
    }
}

/* Looking inside means closing it again, which would drop this process's locks on it. */
static bool is_locked_by_us(const struct stat *status)
{
    struct query query = {.file = file_of(status),
                          .range = RANGE_WHOLE,
                          .owner = PEEK(this_process.token),
                          .mine = CLASSES_PROCESS};
    struct lock entry;
    return query.owner && tree_find(&query, &entry) > 0;
}

static bool changes_identity(const struct stat *status)
{
    bool sets_group = (status->st_mode & (S_ISGID | S_IXGRP)) == (S_ISGID | S_IXGRP);
    return (status->st_mode & S_ISUID && status->st_uid != sys_effective_user()) ||
           (sets_group && status->st_gid != sys_effective_group());
}

static enum program_kind kind_of(int directory, const char *path, char interpreter[NAME_MAX_LENGTH])
{
    int fd = *path ? sys_open(directory, path, O_RDONLY | O_NONBLOCK, 0) : directory;
    enum program_kind kind =
        fd < 0 ? PROGRAM_UNKNOWN : program_kind(fd, interpreter, NAME_MAX_LENGTH);
    if (*path && fd >= 0)
        sys_close(fd);
    return kind;
}

void exec_warn(int directory, const char *name, bool searches, char *const *environment)
{
    char path[NAME_MAX_LENGTH];
    struct stat status;
    if (!sys_readable(name, 1) || environment_opts_out(environment))
        return;
    searches = searches && !strchr(name, '/');
    if (!(searches ? search_path(name, path, &status) : is_program(directory, name, &status)))
        return;

    const char *program = searches ? path : name;
    for (int depth = 0; depth < INTERPRETERS_FOLLOWED && !is_locked_by_us(&status); depth++) {
        enum program_kind kind = kind_of(directory, program, path);
        if (kind == PROGRAM_SCRIPT && is_program(AT_FDCWD, path, &status)) {
            directory = AT_FDCWD;
            program = path;
            continue;
        }
        const char *reason = kind == PROGRAM_GO       ? "written in Go"
                             : kind == PROGRAM_STATIC ? "statically linked"
                                                      : NULL;
        if (!reason && kind != PROGRAM_SCRIPT && changes_identity(&status))
            reason = "set-user-ID or set-group-ID";
        if (reason)
            message("%q is %s, so its reads and writes ignore locks", program, reason);
        return;
    }
}
