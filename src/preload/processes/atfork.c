/*
 * glibc's pthread_atfork is a stub that binds to __register_atfork. musl lacks that name, and its
 * loader would end every musl program that inherited this library in LD_PRELOAD.
 */
#include "sys/symbols.h"

#include <pthread.h>

#ifdef __GLIBC__
typedef void fork_handler(void);

INTERNAL int pthread_atfork(fork_handler *prepare, fork_handler *parent, fork_handler *child)
{
    int (*in_glibc)(fork_handler *, fork_handler *, fork_handler *, void *) =
        symbol_in_libc("__register_atfork");
    /* No owner is named for the handlers, because this library is never unloaded. */
    return in_glibc ? in_glibc(prepare, parent, child, NULL)
                    : LIBC(pthread_atfork)(prepare, parent, child);
}
#endif
