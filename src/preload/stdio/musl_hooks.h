/* musl's stdio makes its own system calls, through functions that each stream points to. */
#ifndef MANDLOCK_PRELOAD_STDIO_MUSL_HOOKS_H
#define MANDLOCK_PRELOAD_STDIO_MUSL_HOOKS_H

#include <stdbool.h>
#include <stdio.h>

/* Hooks the standard streams. False if they are not laid out as expected. */
bool musl_hooks_install(void);

/* For each stream that is opened on a file. Does nothing to NULL, or in glibc. Returns `stream`. */
FILE *musl_hook(FILE *stream);

#endif
