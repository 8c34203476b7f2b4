/*
 * Usage: filtered RULE WORK [FILE | PROGRAM ARGUMENT...]
 *
 * Installs a seccomp filter and then does some work. The rules and the works are in the tables.
 */
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define ANSWER(action) BPF_STMT(BPF_RET | BPF_K, action)
#define ON(name, action) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##name, 0, 1), ANSWER(action)
#define ALLOW(name) ON(name, SECCOMP_RET_ALLOW)
#define KILL(name) ON(name, SECCOMP_RET_KILL_PROCESS)
#define BARE_CALLS LOAD(nr), ALLOW(read), ALLOW(write), ALLOW(exit), ALLOW(exit_group)

static const struct sock_filter anything[] = {ANSWER(SECCOMP_RET_ALLOW)};
static const struct sock_filter bare[] = {BARE_CALLS, ANSWER(SECCOMP_RET_KILL_PROCESS)};
static const struct sock_filter trapping[] = {BARE_CALLS, ANSWER(SECCOMP_RET_TRAP)};
static const struct sock_filter opening[] = {BARE_CALLS, ALLOW(openat),
                                             ANSWER(SECCOMP_RET_KILL_PROCESS)};
static const struct sock_filter like_glibc[] = {BARE_CALLS, ALLOW(openat), ALLOW(newfstatat),
                                                ALLOW(futex), ANSWER(SECCOMP_RET_KILL_PROCESS)};
/* The calls of systemd's @privileged and @resources that have to do with files and memory. */
static const struct sock_filter unprivileged[] = {
    LOAD(nr),        KILL(fchownat),           KILL(fchown),
    KILL(setrlimit), KILL(open_by_handle_at),  KILL(setpriority),
    KILL(mbind),     ANSWER(SECCOMP_RET_ALLOW)};
static const struct sock_filter reading[] = {
    LOAD(nr),
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_openat, 0, 3),
    LOAD(args[2]),
    BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, O_RDWR | O_DIRECTORY, 0, 1),
    ANSWER(SECCOMP_RET_ERRNO | ENOSYS),
    ANSWER(SECCOMP_RET_ALLOW)};
static const struct sock_filter invalid[] = {ANSWER(SECCOMP_RET_KILL_PROCESS), LOAD(nr)};

#define RULE(name)                                                                                 \
    {                                                                                              \
#name,                                                                                     \
        {                                                                                          \
            COUNT(name), (struct sock_filter *)(name)                                              \
        }                                                                                          \
    }

static const struct rule {
    const char *name;
    struct sock_fprog program;
} rules[] = {RULE(anything),     RULE(bare),    RULE(trapping), RULE(opening),   RULE(like_glibc),
             RULE(unprivileged), RULE(reading), RULE(invalid),  {"strict", {0}}, {"none", {0}}};

static const struct rule *rule;
static char **arguments;

/* Strict mode lets only a thread end, not the whole process. */
static void must(long result)
{
    if (result < 0 && strcmp(rule->name, "strict") != 0)
        _exit(errno);
    if (result < 0)
        syscall(SYS_exit, errno);
}

/* By each of the two calls that can. */
static void install(void)
{
    must(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    if (strcmp(rule->name, "strict") == 0)
        must(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT, 0, 0, 0));
    else if (rule->program.filter == invalid)
        must(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &rule->program, 0, 0) == 0 ? -1 : 0);
    else if (rule->program.filter == opening)
        must(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &rule->program, 0, 0));
    else if (rule->program.filter)
        must(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &rule->program));
}

static void show(int fd)
{
    char bytes[5];
    ssize_t count = read(fd, bytes, sizeof bytes);
    must(count);
    must(write(STDOUT_FILENO, bytes, (size_t)count));
}

static void show_open_file(void)
{
    int fd = open(arguments[0], O_RDONLY);
    install();
    show(fd);
}

static void open_and_show(void)
{
    install();
    show(open(arguments[0], O_RDONLY));
}

static void execute(void)
{
    install();
    must(execvp(arguments[0], arguments));
}

static void *install_and_end(void *unused)
{
    install();
    syscall(SYS_exit, 0);
    return unused;
}

static void lock(void)
{
    must(lockf(open(arguments[0], O_RDWR), F_TLOCK, 0));
}

static void install_and_lock(void)
{
    install();
    lock();
}

static void lock_beside_filtered_thread(void)
{
    pthread_t thread;
    must(-pthread_create(&thread, NULL, install_and_end, NULL));
    must(-pthread_join(thread, NULL));
    lock();
}

static void *use_files(void *unused)
{
    static char bytes[] = "some bytes";
    static const char *const paths[] = {"everyday", "/dev/shm"};
    struct iovec *vector = malloc(sizeof *vector);
    for (size_t i = 0; vector && i < COUNT(paths); i++) {
        int fd = open(paths[i], O_RDWR | (i ? O_TMPFILE : O_CREAT | O_TRUNC), 0600);
        *vector = (struct iovec){bytes, sizeof bytes};
        must(write(fd, bytes, sizeof bytes));
        must(writev(fd, vector, 1));
        must(pread(fd, bytes, 1, 0));
        must(ftruncate(fd, 15));
        must(sendfile(fd, dup(fd), &(off_t){0}, 5));
        must(lseek(fd, 0, SEEK_SET));
        must(munmap(mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0), 1));
        must(fcntl(fd, F_SETFL, O_APPEND));
        must(dprintf(fd, "%s", bytes));
        must(close(fd));
    }
    FILE *stream = fopen("/proc/version", "r");
    must(stream && fgets(bytes, sizeof bytes, stream) ? fclose(stream) : -1);
    free(vector);
    return unused;
}

/* There are enough children to make the registry's tables grow. */
static void everyday(void)
{
    install();
    pthread_t thread;
    use_files(NULL);
    must(-pthread_create(&thread, NULL, use_files, NULL));
    must(-pthread_join(thread, NULL));
    for (int generation = 0; generation < 12; generation++) {
        int status = 0;
        if (fork() != 0)
            _exit(wait(&status) < 0 || status != 0);
        must(read(open("everyday", O_RDONLY), &status, 1));
    }
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } works[] = {{"show", show_open_file}, {"open", open_and_show},
                 {"exec", execute},        {"lock", install_and_lock},
                 {"everyday", everyday},   {"thread", lock_beside_filtered_thread}};
    for (size_t i = 0; argc > 2 && i < COUNT(rules); i++)
        rule = strcmp(argv[1], rules[i].name) == 0 ? &rules[i] : rule;
    arguments = argv + 3;
    for (size_t i = 0; rule && i < COUNT(works); i++) {
        if (strcmp(argv[2], works[i].name) == 0) {
            works[i].run();
            syscall(SYS_exit, 0);
        }
    }
    return 125;
}
