/*
 * The linker does not look into the libraries that libx needs, so -lx must offer libmandlock's own
 * calls itself. The loader puts libmandlock first, and a running program goes straight there.
 */
#include "xenix/entry.h"

#include <dlfcn.h>
#include <mandlock/mandlock.h>
#include <sys/locking.h>

#define NEXT(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))

XENIX_CALL int locking(int fildes, int mode, long size)
{
    return NEXT(locking)(fildes, mode, size);
}

XENIX_CALL int mandlock_locking(int fildes, int mode, long size)
{
    return NEXT(mandlock_locking)(fildes, mode, size);
}

XENIX_CALL int mandlock_ausam_lock(int mode, int fildes)
{
    return NEXT(mandlock_ausam_lock)(mode, fildes);
}

XENIX_CALL const char *mandlock_version(void)
{
    return NEXT(mandlock_version)();
}
