/* Signals, jumps, and the calls that make a process or run a program. */
#include "harmless/random/arguments.h"
#include "harmless/random/calls.h"
#include "harmless/random/memory.h"
#include "harmless/random/world.h"

#include <fcntl.h>
#include <sched.h>
#include <setjmp.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>
#include <wordexp.h>

#define ANY_BY_DESCRIPTOR 3 /* P_PIDFD */

// NOLINTBEGIN(performance-no-int-to-ptr): any_function takes and returns words

static volatile sig_atomic_t handled;

static void first_handler(int number)
{
    handled += number;
}

static void second_handler(int number)
{
    handled += 100 * number;
}

static int name_of_handler(void (*handler)(int))
{
    void (*const known[])(int) = {SIG_ERR,  SIG_DFL,       SIG_IGN,
                                  SIG_HOLD, first_handler, second_handler};
    int index = 0;
    while (index < (int)COUNT(known) && known[index] != handler)
        index++;
    return index;
}

/* The usable signals do nothing by default, so each can be raised whatever was set. */
static void handle_signal(const char *name, any_function *function, const char *letters)
{
    int number = ONE_OF(int, SIGURG, SIGURG, SIGWINCH, SIGWINCH, SIGKILL, 0, 32, 65);
    typedef void (*handler)(int);
    struct sigaction action = {
        .sa_handler = ONE_OF(handler, SIG_DFL, SIG_IGN, first_handler, second_handler),
        .sa_flags = ONE_OF(int, 0, SA_RESTART, SA_NODEFER, (int)SA_RESETHAND)};
    struct sigaction old = {0};
    say(" %d %d %x", number, name_of_handler(action.sa_handler), action.sa_flags);
    expect_outcome(name);
    if (*letters == 'a')
        say_outcome((int)function(number, one_in(4) ? NULL : &action, one_in(4) ? NULL : &old));
    else if (*letters == 'i')
        say_outcome((int)function(number, one_in(2)));
    else
        say_outcome(name_of_handler((handler)function(number, action.sa_handler)));
    say(" %d,%x", name_of_handler(old.sa_handler), old.sa_flags);
    if (number == SIGURG || number == SIGWINCH) {
        raise(number);
        sigaction(number, NULL, &old);
        say(" %d,%d,%x", (int)handled, name_of_handler(old.sa_handler), old.sa_flags);
    }
}

static void jump(const char *name, any_function *function, const char *letters)
{
    (void)letters;
    static sigjmp_buf target;
    switch (sigsetjmp(target, 1)) {
    case 0:
        expect_outcome(name);
        function((long)target, ONE_OF(int, 0, 5));
        break;
    case 5:
        say_outcome(5);
        break;
    default:
        say_outcome(1);
    }
}

static void control(const char *name, any_function *function, const char *letters)
{
    (void)letters;
    long option = ONE_OF(long, PR_SET_NAME, PR_GET_NAME, PR_SET_SECCOMP, -1);
    void *text = place("a new name", 16);
    /* A filter of no instructions, or a bad pointer to one: the kernel takes neither. */
    void *filter = place((long[2]){0}, 2 * sizeof(long));
    expect_outcome(name);
    say_outcome((int)function(option, option == PR_SET_SECCOMP ? 2 : (long)text, filter, 0, 0));
}

static void say_ending(pid_t child)
{
    int status = -1;
    if (child > 0)
        waitpid(child, &status, __WALL);
    say(" ended %x", status);
}

/* The child moves an offset that it shares with its parent. */
static int seek_and_end(void *unused)
{
    (void)unused;
    _exit((int)lseek(FIRST_DESCRIPTOR, 7, SEEK_CUR) & 0x7f);
}

static void copy_process(const char *name, any_function *function, const char *letters)
{
    static _Alignas(16) char stack[1 << 16];
    expect_outcome(name);
    pid_t child = (pid_t)(*letters == 'c' ? function(one_in(8) ? 0 : (long)seek_and_end,
                                                     stack + sizeof stack, SIGCHLD, NULL)
                                          : function(0));
    if (child == 0)
        seek_and_end(NULL);
    say_outcome(child > 0);
    say_ending(child);
}

/* By name, since the compiler must know that it returns twice. */
static void borrow_process(const char *name, any_function *function, const char *letters)
{
    (void)function, (void)letters;
    expect_outcome(name);
    pid_t child = vfork(); // NOLINT(clang-analyzer-security.insecureAPI.vfork)
    if (child == 0)
        seek_and_end(NULL); // NOLINT(clang-analyzer-unix.Vfork)
    say_outcome(child > 0);
    say_ending(child);
}

static const char *const words[] = {"sh", "-c", "exit ${ANSWER:-3}", NULL};

static const char *any_program(void)
{
    const char *path = ONE_OF(const char *, "/bin/sh", "sh", "./empty", ".", "missing", "");
    say(" \"%s\"", path);
    return path;
}

static char **any_environment(void)
{
    static char *own[] = {"ANSWER=5", NULL};
    static char *damaged[] = {"ANSWER=5", (char *)8, NULL};
    return ONE_OF(char **, environ, environ, own, own, NULL, damaged, (char **)8);
}

/* In a child, so that the round goes on. */
static void execute(const char *name, any_function *function, const char *letters)
{
    const char *path = any_program();
    char **environment = any_environment();
    bool only_passes_on = *letters == 'e' || *letters == 'a';
    long program = only_passes_on ? (long)place(path, strlen(path) + 1) : (long)path;
    pid_t child = fork();
    if (child == 0) {
        int fd = *letters == 'f' ? open(path, O_RDONLY) : AT_FDCWD;
        expect_outcome(name);
        say_outcome((int)(*letters == 'l'
                              ? function(program, words[0], words[1], words[2], NULL, environment)
                          : *letters == 'a'
                              ? function(fd, program, words, environment, 0)
                              : function(*letters == 'f' ? fd : program, words, environment)));
        _exit(0);
    }
    say_ending(child);
}

static void spawn(const char *name, any_function *function, const char *letters)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    if (one_in(2))
        posix_spawn_file_actions_addopen(&actions, 1, ONE_OF(const char *, "output", "none/file"),
                                         O_WRONLY | O_CREAT | O_TRUNC, 0600);
    if (one_in(2))
        posix_spawn_file_actions_adddup2(&actions, FIRST_DESCRIPTOR + (int)pick(20), 0);
    const char *path = any_program();
    char **environment = any_environment();
    int child = -1;
    expect_outcome(name);
    int error = (int)function((long)&child, path, &actions, NULL, words, environment);
    say_outcome(error);
    siginfo_t ending = {0};
    if (!error)
        waitid(*letters ? (idtype_t)ANY_BY_DESCRIPTOR : P_PID, (id_t)child, &ending, WEXITED);
    say(" ended %d", ending.si_status);
    posix_spawn_file_actions_destroy(&actions);
}

static void run_shell(const char *name, any_function *function, const char *letters)
{
    const char *command = ONE_OF(const char *, "echo said >&1; exit 4", "", "kill -9 $$");
    char text[16] = "";
    wordexp_t expanded = {0};
    expect_outcome(name);
    if (*letters == 's') {
        say_outcome(
            (int)function(one_in(4) ? 0 : (long)(strchr(command, ';') ? "exit 4" : command)));
    } else if (*letters == 'w') {
        say_outcome((int)function((long)ONE_OF(const char *, "a $(echo b c)", "|"), &expanded, 0));
        say(" %zu", expanded.we_wordc);
    } else {
        FILE *stream = *letters == 'c'
                           ? popen(command, "r") // NOLINT(cert-env33-c)
                           : (FILE *)function((long)command, ONE_OF(const char *, "r", "re", "x"));
        say_outcome(stream && fgets(text, sizeof text, stream));
        say(" %.4s ended %x", text, stream ? pclose(stream) : -1);
    }
}

// NOLINTEND(performance-no-int-to-ptr)

const struct family process_families[] = {
    {"sigaction __sigaction", handle_signal, "a", 1},
    {"signal bsd_signal ssignal sysv_signal __sysv_signal sigset", handle_signal, "", 1},
    {"siginterrupt", handle_signal, "i", 1},
    {"longjmp _longjmp siglongjmp __longjmp_chk", jump, "", 1},
    {"prctl __prctl_time64", control, "", 1},
    {"_Fork", copy_process, "", 0},
    {"clone __clone", copy_process, "c", 0},
    {"vfork __vfork", borrow_process, "", 0},
    {"execve", execute, "e", 0},
    {"execveat", execute, "a", 0},
    {"fexecve", execute, "f", 0},
    {"execv execvp execvpe", execute, "v", 0},
    {"execl execle execlp", execute, "l", 0},
    {"posix_spawn posix_spawnp", spawn, "", 0},
    {"pidfd_spawn pidfd_spawnp", spawn, "d", 0},
    {"system", run_shell, "s", 0},
    {"wordexp", run_shell, "w", 0},
    {"popen _IO_popen", run_shell, "p", 0},
    {"pclose", run_shell, "c", 0},
    {0},
};
