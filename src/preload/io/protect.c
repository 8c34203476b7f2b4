/* Intercepted only so that a page which was readable is not taken to be so still. */
#include "preload/wrap.h"
#include "sys/memory.h"

static int noted(int result)
{
    memory_protection_changed();
    return result;
}

WRAP(int, mprotect, (void *address, size_t size, int protection))
{
    return noted(REAL_AS(__typeof__(wrap_mprotect), "mprotect")(address, size, protection));
}

#ifdef __GLIBC__
WRAP(int, pkey_mprotect, (void *address, size_t size, int protection, int key))
{
    return noted(
        REAL_AS(__typeof__(wrap_pkey_mprotect), "pkey_mprotect")(address, size, protection, key));
}
#endif
