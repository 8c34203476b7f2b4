/*
 * Under --as-needed, the linker drops a library that defines nothing which the program names, and
 * a program that uses only getchar or C++ streams names nothing that mandlock wraps. But the
 * start-up code of every program names this function, so defining it keeps libx in.
 */
#include "xenix/entry.h"

#include <dlfcn.h>

/* The C libraries differ in these arguments, but none has more, or any wider than a pointer. */
typedef int start_function(void *main, long argc, void *argv, void *init, void *fini,
                           void *loader_fini, void *stack_end);

XENIX_CALL start_function __libc_start_main;

int __libc_start_main(void *main, long argc, void *argv, void *init, void *fini, void *loader_fini,
                      void *stack_end)
{
    start_function *next = (start_function *)dlsym(RTLD_NEXT, "__libc_start_main");
    return next(main, argc, argv, init, fini, loader_fini, stack_end);
}
