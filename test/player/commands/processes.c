/* New processes, new programs, the environment, signal handlers and the ways to end. */
#include "../../support/older_glibc.h"
#include "command.h"

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#define PLAYER "./player"

static char *const new_actor[] = {"player", "--actor", NULL};
static char *const same_actor[] = {"player", "--actor-after-exec", NULL};

static int64_t forked(long pid)
{
    if (pid == 0)
        act(ARRIVAL_NEW);
    return pid < 0 ? -1 : 0;
}

CALL(fork, fork, forked(fork()))
CALL(fork, _Fork, forked(_Fork()))
CALL(fork, SYS_clone, forked(syscall(SYS_clone, SIGCHLD, 0L, 0L, 0L, 0L)))

/* vfork [FD]: the child closes FD while it still shares its parent's memory, as shells do. */
COMMAND(spawn, vfork)
{
    int fd = (int)number(1);
    pid_t pid = vfork();
    if (pid == 0) {
        if (fd)
            close(fd);
        execv(PLAYER, new_actor);
        _exit(127);
    }
    return pid < 0 ? -1 : 0;
}

/* NAME [FD [FILE FLAGS [DIRECTORY]]]: with an action that closes FD, or opens FILE there. */
static int64_t spawn_with(__typeof__(posix_spawn) *spawn)
{
    pid_t pid;
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    if (*word(4))
        posix_spawn_file_actions_addchdir_np(&actions, word(4));
    if (*word(2))
        posix_spawn_file_actions_addopen(&actions, (int)number(1), word(2), (int)number(3), 0644);
    else if (*word(1))
        posix_spawn_file_actions_addclose(&actions, (int)number(1));
    if (*word(4))
        posix_spawn_file_actions_addchdir_np(&actions, "..");
    int error = spawn(&pid, PLAYER, &actions, NULL, new_actor, environ);
    posix_spawn_file_actions_destroy(&actions);
    return error_code(error);
}

CALL(spawn, posix_spawn, spawn_with(posix_spawn))
CALL(spawn, posix_spawnp, spawn_with(posix_spawnp))

CALL(shell, system, system(PLAYER " --actor &"))
CALL(shell, popen, pclose(popen(PLAYER " --actor &", "r")))

/* NAME [PROGRAM]: the player again, unless another is named. */
#define PROGRAM (*word(1) ? word(1) : PLAYER)
#define LISTED same_actor[0], same_actor[1], NULL
CALL(exec, execve, execve(PROGRAM, same_actor, environ))
CALL(exec, execv, execv(PROGRAM, same_actor))
CALL(exec, execvp, execvp(PROGRAM, same_actor))
CALL(exec, execvpe, execvpe(PROGRAM, same_actor, environ))
CALL(exec, execl, execl(PROGRAM, LISTED))
CALL(exec, execlp, execlp(PROGRAM, LISTED))
CALL(exec, execle, execle(PROGRAM, LISTED, environ))
CALL(exec, fexecve, fexecve(open(PROGRAM, O_RDONLY | O_CLOEXEC), same_actor, environ))
CALL(exec, execveat, execveat(AT_FDCWD, PROGRAM, same_actor, environ, 0))
CALL(exec, SYS_execve, syscall(SYS_execve, PROGRAM, same_actor, environ))
CALL(exec, SYS_execveat, syscall(SYS_execveat, AT_FDCWD, PROGRAM, same_actor, environ, 0))

COMMAND(other, empty_environment)
{
    static char *nothing[] = {NULL};
    environ = nothing;
    return 0;
}

CALL(other, clearenv, clearenv())
CALL(other, setenv, setenv(word(1), word(2), 1))
CALL(other, getenv, say("'%s'", getenv(word(1)) ? getenv(word(1)) : "(unset)"))

static void do_nothing(int signal_number)
{
    (void)signal_number;
}

/* catch SIGNAL [FLAGS] */
COMMAND(other, catch)
{
    struct sigaction action = {.sa_handler = do_nothing, .sa_flags = (int)number(2)};
    return sigaction((int)number(1), &action, NULL);
}

CALL(other, ignore, signal((int)number(1), SIG_IGN) == SIG_ERR ? -1 : 0)

COMMAND(other, block)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, (int)number(1));
    return sigprocmask(SIG_BLOCK, &set, NULL);
}

CALL(other, exit, (exit(0), 0))
CALL(other, _exit, (_exit(0), 0))
