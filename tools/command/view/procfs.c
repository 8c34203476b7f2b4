#include "view/procfs.h"

#include "base/text.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static char *next_word(char **rest)
{
    char *word = *rest + strspn(*rest, " \t");
    char *end = word + strcspn(word, " \t\n");
    *rest = end + (*end != '\0');
    *end = '\0';
    return word;
}

/* "fe:01", in hexadecimal. Leaves *end after it. */
static uint32_t parse_device(const char *text, char **end)
{
    unsigned long major_number = strtoul(text, end, 16);
    unsigned long minor_number = **end == ':' ? strtoul(*end + 1, end, 16) : 0;
    return (uint32_t)makedev((unsigned)major_number, (unsigned)minor_number);
}

static bool parse_kind(const char *word, enum lock_kind *kind)
{
    static const char *const names[] = {
        [KIND_RECORD] = "POSIX", [KIND_OFD] = "OFDLCK", [KIND_FLOCK] = "FLOCK"};
    for (*kind = 0; *kind < COUNT_OF(names); (*kind)++) {
        if (names[*kind] && strcmp(word, names[*kind]) == 0)
            return true;
    }
    return false; /* a lease */
}

/* "3: POSIX ADVISORY WRITE 812 fe:01:5190 0 EOF", with "->" after the number for a sleeper. */
static bool parse_lock(char *line, struct kernel_lock *lock)
{
    next_word(&line);
    const char *word = next_word(&line);
    lock->sleeping = strcmp(word, "->") == 0;
    if (!parse_kind(lock->sleeping ? next_word(&line) : word, &lock->kind))
        return false;
    next_word(&line);
    lock->strength = strcmp(next_word(&line), "WRITE") == 0 ? STRENGTH_EXCLUSIVE : STRENGTH_SHARED;
    long pid = strtol(next_word(&line), NULL, 10);
    lock->pid = pid > 0 ? (pid_t)pid : 0;
    char *end;
    lock->file.device = parse_device(next_word(&line), &end);
    if (*end != ':')
        return false;
    lock->file.inode = strtoull(end + 1, NULL, 10);
    lock->range.start = strtoll(next_word(&line), NULL, 10);
    word = next_word(&line);
    lock->range.end = strcmp(word, "EOF") == 0 ? RANGE_MAX : strtoll(word, NULL, 10);
    return true;
}

static void each_lock_in(const char *path, const char *prefix, kernel_lock_visitor *visit,
                         void *context)
{
    FILE *stream = fopen(path, "re");
    if (!stream)
        return;
    OWNED char *line = NULL;
    for (size_t room = 0; getline(&line, &room, stream) > 0;) {
        struct kernel_lock lock;
        if (text_starts_with(line, prefix) && parse_lock(line + strlen(prefix), &lock))
            visit(&lock, context);
    }
    fclose(stream);
}

void procfs_each_lock(kernel_lock_visitor *visit, void *context)
{
    each_lock_in("/proc/locks", "", visit, context);
}

void procfs_each_lock_of(const struct open_file *descriptor, kernel_lock_visitor *visit,
                         void *context)
{
    OWNED char *path = text_format("/proc/%d/fdinfo/%d", descriptor->pid, descriptor->number);
    each_lock_in(path, "lock:", visit, context);
}

static void each_number_in(const char *path, void (*visit)(int number, void *context),
                           void *context)
{
    DIR *directory = opendir(path);
    if (!directory)
        return;
    for (const struct dirent *entry; (entry = readdir(directory));) {
        char *end;
        long number = strtol(entry->d_name, &end, 10);
        if (*end == '\0')
            visit((int)number, context);
    }
    closedir(directory);
}

void procfs_each_process(process_visitor *visit, void *context)
{
    each_number_in("/proc", visit, context);
}

struct descriptor_walk {
    descriptor_visitor *visit;
    void *context;
    pid_t pid;
};

static void visit_descriptor(int number, void *context)
{
    const struct descriptor_walk *walk = context;
    OWNED char *link = text_format("/proc/%d/fd/%d", walk->pid, number);
    struct stat status;
    if (stat(link, &status) == 0)
        walk->visit(&(struct open_file){walk->pid, number, file_of(&status), status.st_mode,
                                        status.st_size},
                    walk->context);
}

static void visit_descriptors_of(pid_t pid, void *context)
{
    struct descriptor_walk *walk = context;
    OWNED char *path = text_format("/proc/%d/fd", pid);
    walk->pid = pid;
    each_number_in(path, visit_descriptor, walk);
}

void procfs_each_descriptor(descriptor_visitor *visit, void *context)
{
    procfs_each_process(visit_descriptors_of, &(struct descriptor_walk){visit, context, 0});
}

char *procfs_command(pid_t pid)
{
    OWNED char *path = text_format("/proc/%d/comm", pid);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return NULL;
    char name[NAME_MAX];
    ssize_t size = read(fd, name, sizeof name);
    close(fd);
    return size > 0 ? text_format("%.*s", (int)size - 1, name) : NULL;
}

char *procfs_path(const struct open_file *descriptor)
{
    OWNED char *link = text_format("/proc/%d/fd/%d", descriptor->pid, descriptor->number);
    char path[PATH_MAX];
    ssize_t size = readlink(link, path, sizeof path);
    return size > 0 ? text_format("%.*s", (int)size, path) : NULL;
}

/* "7f00-7f01 rw-s 00000000 fe:01 5190    /srv/data" */
static struct mapping parse_mapping(char *line)
{
    struct mapping mapping;
    char *end;
    next_word(&line);
    mapping.shared = strchr(next_word(&line), 's') != NULL;
    next_word(&line);
    mapping.file.device = parse_device(next_word(&line), &end);
    mapping.file.inode = strtoull(next_word(&line), NULL, 10);
    line[strcspn(line, "\n")] = '\0';
    mapping.path = line + strspn(line, " ");
    return mapping;
}

char *procfs_find_mapping(pid_t pid, mapping_test *matches, const void *context)
{
    OWNED char *path = text_format("/proc/%d/maps", pid);
    FILE *stream = fopen(path, "re");
    if (!stream)
        return NULL;
    char *found = NULL;
    OWNED char *line = NULL;
    for (size_t room = 0; !found && getline(&line, &room, stream) > 0;) {
        struct mapping mapping = parse_mapping(line);
        if (matches(&mapping, context))
            found = text_format("%s", mapping.path);
    }
    fclose(stream);
    return found;
}
