#include "sys/proc.h"

#include "sys/calls.h"
#include "sys/text.h"

#include <string.h>
#include <sys/resource.h>

#define LINE_MAX_LENGTH 256
#define DESCRIPTORS_TRIED 65536

struct directory_entry {
    uint64_t inode;
    int64_t next;
    unsigned short size;
    unsigned char type;
    char name[];
};

struct lock_reader {
    listed_lock_visitor *visit;
    void *context;
};

static const char *descriptor_path(char path[PROC_PATH_MAX], pid_t pid, const char *folder, int fd)
{
    struct text text = text_in(path, PROC_PATH_MAX);
    /* /proc/self has no descriptors once the first thread has ended. */
    text_add(&text, pid ? "/proc/" : "/proc/thread-self");
    if (pid)
        text_add_number(&text, pid);
    text_add(&text, folder);
    text_add_number(&text, fd);
    return path;
}

static bool each_line(const char *path, void (*visit)(const char *line, void *context),
                      void *context)
{
    int fd = sys_open(AT_FDCWD, path, O_RDONLY, 0);
    if (fd < 0)
        return false;

    char chunk[512];
    char line[LINE_MAX_LENGTH];
    size_t length = 0;
    long count;
    while ((count = SYS(SYS_read, fd, chunk, sizeof chunk)) > 0) {
        for (long i = 0; i < count; i++) {
            if (chunk[i] == '\n') {
                line[length] = '\0';
                visit(line, context);
                length = 0;
            } else if (length < sizeof line - 1) {
                line[length++] = chunk[i];
            }
        }
    }
    sys_close(fd);
    return count == 0;
}

static const char *next_word(const char *cursor)
{
    cursor += strcspn(cursor, " \t");
    return cursor + strspn(cursor, " \t");
}

/* "1: FLOCK  ADVISORY  WRITE 4242 fe:00:1234 0 EOF"; a waiter has "->" for its second word. */
static void read_lock_line(const char *line, void *context)
{
    const char *word = next_word(text_after(line, "lock:") ? next_word(line) : line);
    bool is_flock = text_after(word, "FLOCK ");
    if (!is_flock && !text_after(word, "OFDLCK "))
        return;

    struct listed_lock lock = {.kind = is_flock ? KIND_FLOCK : KIND_OFD, .range = RANGE_WHOLE};
    word = next_word(next_word(word));
    lock.strength = text_after(word, "READ") ? STRENGTH_SHARED : STRENGTH_EXCLUSIVE;

    uint64_t number;
    word = next_word(word);
    if (text_read_number(&word, &number))
        lock.pid = (pid_t)number;

    word = next_word(word);
    struct text file = text_in(lock.file, sizeof lock.file);
    text_add_bytes(&file, word, strcspn(word, " "));

    word = next_word(word);
    if (text_read_number(&word, &number))
        lock.range.start = (int64_t)number;
    word = next_word(word);
    if (text_read_number(&word, &number))
        lock.range.end = (int64_t)number;

    struct lock_reader *reader = context;
    reader->visit(&lock, reader->context);
}

bool proc_locks_of_descriptor(int fd, listed_lock_visitor *visit, void *context)
{
    char path[PROC_PATH_MAX];
    struct lock_reader reader = {visit, context};
    return each_line(descriptor_path(path, 0, "/fdinfo/", fd), read_lock_line, &reader);
}

static void note_flock(const struct listed_lock *lock, void *strength)
{
    if (lock->kind == KIND_FLOCK)
        *(enum strength *)strength = lock->strength;
}

bool proc_flock_of(int fd, enum strength *strength)
{
    *strength = STRENGTH_NONE;
    return proc_locks_of_descriptor(fd, note_flock, strength);
}

bool proc_locks_of_system(listed_lock_visitor *visit, void *context)
{
    struct lock_reader reader = {visit, context};
    return each_line("/proc/locks", read_lock_line, &reader);
}

static void read_offset_line(const char *line, void *context)
{
    const char *word = next_word(line);
    uint64_t number;
    if (text_after(line, "pos:") && text_read_number(&word, &number))
        *(int64_t *)context = (int64_t)number;
}

/* A process in a new PID namespace may still see the old one's /proc, with other numbers. */
static bool numbers_are_ours(void)
{
    char name[16] = "";
    const char *cursor = name;
    uint64_t pid;
    SYS(SYS_readlinkat, AT_FDCWD, "/proc/self", name, sizeof name - 1);
    return text_read_number(&cursor, &pid) && (pid_t)pid == sys_pid();
}

bool proc_offset_of(pid_t pid, int fd, int64_t *offset)
{
    char path[PROC_PATH_MAX];
    *offset = -1;
    if (pid > 0 && numbers_are_ours())
        each_line(descriptor_path(path, pid, "/fdinfo/", fd), read_offset_line, offset);
    return *offset >= 0;
}

static void read_state_line(const char *line, void *context)
{
    if (text_after(line, "State:"))
        *(bool *)context = *next_word(line) == 'T' || *next_word(line) == 't';
}

bool proc_is_stopped(pid_t pid)
{
    char path[PROC_PATH_MAX];
    struct text text = text_in(path, sizeof path);
    text_add(&text, "/proc/");
    text_add_number(&text, pid);
    text_add(&text, "/status");

    bool stopped = false;
    return pid > 0 && numbers_are_ours() && each_line(path, read_state_line, &stopped) && stopped;
}

const char *proc_link_of(int fd, char link[PROC_PATH_MAX])
{
    return descriptor_path(link, 0, "/fd/", fd);
}

bool proc_path_of(int fd, char *path, size_t size)
{
    char link[PROC_PATH_MAX];
    long length = SYS(SYS_readlinkat, AT_FDCWD, proc_link_of(fd, link), path, size);
    if (length <= 0 || (size_t)length >= size)
        return false;
    path[length] = '\0';
    return true;
}

void proc_each_descriptor(void (*visit)(int fd, void *context), void *context)
{
    int directory = sys_open(AT_FDCWD, "/proc/thread-self/fd", O_RDONLY | O_DIRECTORY, 0);
    if (directory < 0) {
        uint64_t limit = sys_soft_limit(RLIMIT_NOFILE);
        for (int fd = 0; fd < DESCRIPTORS_TRIED && (uint64_t)fd < limit; fd++)
            visit(fd, context);
        return;
    }

    uint64_t entries[48];
    long size;
    while ((size = SYS(SYS_getdents64, directory, entries, sizeof entries)) > 0) {
        for (long at = 0; at < size;) {
            const struct directory_entry *entry = (const void *)((const char *)entries + at);
            const char *name = entry->name;
            uint64_t fd;
            if (text_read_number(&name, &fd) && (int)fd != directory)
                visit((int)fd, context);
            at += entry->size;
        }
    }
    sys_close(directory);
}
