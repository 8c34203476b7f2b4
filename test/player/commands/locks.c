/* The locking calls, on the current descriptor. */
#include "command.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <unistd.h>

int alias_fcntl(int, int, ...) __asm__("__fcntl");

static struct flock request;

/* NAME COMMAND TYPE START LENGTH [WHENCE [PID]] */
static struct flock *requested(void)
{
    request = (struct flock){.l_type = (short)number(2),
                             .l_start = number(3),
                             .l_len = number(4),
                             .l_whence = (short)number(5),
                             .l_pid = (pid_t)number(6)};
    return &request;
}

static int64_t answered(long result)
{
    static const char *const types[] = {
        [F_RDLCK] = "F_RDLCK", [F_WRLCK] = "F_WRLCK", [F_UNLCK] = "F_UNLCK"};
    if (result != 0 || (number(1) != F_GETLK && number(1) != F_OFD_GETLK))
        return result;
    say("%s %lld %lld", types[request.l_type], (long long)request.l_start,
        (long long)request.l_len);
    if (request.l_whence != SEEK_SET)
        say(" whence %d", request.l_whence);
    return request.l_pid ? say(" pid %d", request.l_pid) : 0;
}

CALL(fcntl, fcntl, answered(fcntl(current(), (int)number(1), requested())))
CALL(fcntl, fcntl64, answered(fcntl64(current(), (int)number(1), requested())))
CALL(fcntl, __fcntl, answered(alias_fcntl(current(), (int)number(1), requested())))
CALL(fcntl, SYS_fcntl, answered(syscall(SYS_fcntl, current(), number(1), requested())))

/* fcntl_number COMMAND ARGUMENT */
CALL(other, fcntl_number, fcntl(current(), (int)number(1), (long)number(2)))

/* NAME FUNCTION START LENGTH */
CALL(lockf, lockf, lockf(current_at(number(2)), (int)number(1), number(3)))
CALL(lockf, lockf64, lockf64(current_at(number(2)), (int)number(1), number(3)))

COMMAND(other, locking)
{
    int (*locking)(int, int, long);
    *(void **)&locking = dlsym(RTLD_DEFAULT, "locking");
    return locking ? locking(current_at(number(2)), (int)number(1), number(3)) : say("absent");
}

/* NAME OPERATION */
CALL(flock, flock, flock(current(), (int)number(1)))
CALL(flock, SYS_flock, syscall(SYS_flock, current(), number(1)))
