#include "programs/program.h"

#include "base/text.h"
#include "programs/elf_facts.h"
#include "programs/preload.h"

#include <elf.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

/* The kernel's limits on a script's first line, and on scripts that interpret scripts. */
#define SCRIPT_LINE_MAX 256
#define SCRIPT_DEPTH_MAX 5

#define HOLD_AROUND_IT "run it inside 'mandlock hold FILE -- ...', which keeps others out meanwhile"

static const struct obstacle statically_linked = {
    "is statically linked", "use a dynamically linked build, or " HOLD_AROUND_IT};
static const struct obstacle written_in_go = {"is a Go program, which makes its own system calls",
                                              HOLD_AROUND_IT};
static const struct obstacle set_id = {
    "is set-ID, so the loader ignores LD_PRELOAD",
    "run it as the user and group that own it, or link it with -lx"};
static const struct obstacle capable = {"has file capabilities, so the loader ignores LD_PRELOAD",
                                        "run it as root, or link it with -lx"};
static const struct obstacle unreadable = {"cannot be read to see how it is linked",
                                           "run 'mandlock doctor' on it as its owner"};
static const struct obstacle lacks_i386 = {"is a 32-bit program, and there is no i386 library",
                                           "build mandlock with -Di386=enabled"};
static const struct obstacle other_machine = {
    "is for another ELF class or processor",
    "build the library for it with -Dcommand=false, and name that in LD_PRELOAD"};
static const struct obstacle needs_musl = {
    "uses musl, whose stdio is not enforced",
    "use a glibc build of it; if it calls read and write itself, those are enforced"};
static const struct obstacle needs_glibc = {"uses glibc, and this library is for musl",
                                            "use a mandlock that was built for glibc"};

static bool is_executable_file(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISREG(status.st_mode) && access(path, X_OK) == 0;
}

char *program_find(const char *name)
{
    if (strchr(name, '/'))
        return is_executable_file(name) ? text_format("%s", name) : NULL;
    const char *search = getenv("PATH");
    OWNED char *directories = text_format("%s", search ? search : "/bin:/usr/bin");
    for (char *rest = directories, *directory; (directory = strsep(&rest, ":"));) {
        char *path = text_format("%s/%s", *directory ? directory : ".", name);
        if (is_executable_file(path))
            return path;
        free(path);
    }
    return NULL;
}

/* The program that a "#!" line names, looking through env; NULL if there is none. */
static char *interpreter_of(int fd)
{
    char line[SCRIPT_LINE_MAX + 1] = "";
    if (pread(fd, line, SCRIPT_LINE_MAX, 0) < 0 || !text_starts_with(line, "#!"))
        return NULL;
    line[strcspn(line, "\n")] = '\0';
    char *rest;
    char *word = strtok_r(line + 2, " \t", &rest);
    if (!word)
        return NULL;
    if (strcmp(base_name(word), "env") != 0)
        return text_format("%s", word);
    while ((word = strtok_r(NULL, " \t", &rest))) {
        if (word[0] != '-' && !strchr(word, '='))
            return program_find(word);
    }
    return NULL;
}

/* The loader distrusts the environment only if the exec really gains something. */
static const struct obstacle *privilege_obstacle(const char *path)
{
    struct stat status;
    struct statvfs volume;
    if (stat(path, &status) != 0 || (statvfs(path, &volume) == 0 && (volume.f_flag & ST_NOSUID)))
        return NULL;
    bool sets_group = (status.st_mode & S_ISGID) && (status.st_mode & S_IXGRP);
    if (((status.st_mode & S_ISUID) && status.st_uid != getuid()) ||
        (sets_group && status.st_gid != getgid()))
        return &set_id;
    return getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0 ? &capable : NULL;
}

static const struct obstacle *linkage_obstacle(const struct elf_facts *program)
{
    struct elf_facts own = elf_facts_of_self();
    if (program->is_go)
        return &written_in_go;
    if (program->is_static)
        return &statically_linked;
    if (program->uses_musl != own.uses_musl)
        return program->uses_musl ? &needs_musl : &needs_glibc;
    if (program->machine == own.machine && program->word_class == own.word_class)
        return NULL;
    if (program->machine == EM_386 && own.machine == EM_X86_64)
        return preload_has_i386() ? NULL : &lacks_i386;
    return &other_machine;
}

/* Sets *interpreter instead for a script, whose own set-ID bits the kernel ignores. */
static const struct obstacle *obstacle_of(const char *path, char **interpreter)
{
    if (!is_executable_file(path))
        return NULL; /* exec will say what is wrong */
    const struct obstacle *privilege = privilege_obstacle(path);
    /* Without O_NONBLOCK, a lock on the program would stop a command that is itself preloaded. */
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return privilege ? privilege : &unreadable;
    const struct obstacle *obstacle = NULL;
    struct elf_facts facts;
    if (elf_facts_read(fd, &facts))
        obstacle = privilege ? privilege : linkage_obstacle(&facts);
    else
        *interpreter = interpreter_of(fd);
    close(fd);
    return obstacle;
}

struct verdict program_judge(const char *path)
{
    struct verdict verdict = {0};
    for (int depth = 0; depth <= SCRIPT_DEPTH_MAX; depth++) {
        char *next = NULL;
        verdict.obstacle = obstacle_of(verdict.interpreter ? verdict.interpreter : path, &next);
        if (!next)
            break;
        free(verdict.interpreter);
        verdict.interpreter = next;
    }
    return verdict;
}

char *verdict_reason(const struct verdict *verdict)
{
    if (verdict->interpreter)
        return text_format("its interpreter %s %s", verdict->interpreter, verdict->obstacle->what);
    return text_format("it %s", verdict->obstacle->what);
}
