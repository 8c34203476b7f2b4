/* AUSAM's names are too common for a preloaded library, so they have one of their own. */
#include <mandlock/ausam.h>
#include <mandlock/mandlock.h>

enum {
    READLOCK,
    WRITELOCK,
    UNLOCK
};

int lock(int mode, int fildes)
{
    return mandlock_ausam_lock(mode, fildes);
}

int readlock(int fildes)
{
    return mandlock_ausam_lock(READLOCK, fildes);
}

int writelock(int fildes)
{
    return mandlock_ausam_lock(WRITELOCK, fildes);
}

int unlock(void)
{
    return mandlock_ausam_lock(UNLOCK, -1);
}
