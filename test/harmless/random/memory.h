/* Pointer arguments: good ones in each kind of memory, and bad ones to the very same places. */
#ifndef MANDLOCK_TEST_HARMLESS_MEMORY_H
#define MANDLOCK_TEST_HARMLESS_MEMORY_H

#include <stdbool.h>
#include <stddef.h>

#define LARGEST_ARGUMENT 8192

/* `stack` is MEMORY_ON_STACK bytes of a frame that lasts for the round. */
#define MEMORY_ON_STACK (4 * 4096)
void memory_prepare(char *stack);

/* A copy of the bytes, which may turn out unreadable, read-only, unmapped or NULL. */
void *place(const void *bytes, size_t size);

/* The same, but always good: for arguments that the C library itself looks into. */
void *place_safely(const void *bytes, size_t size);

/* After the call. Makes every place usable again. */
void memory_restore(void);

/* Then adds what the places hold to the transcript, and frees them. */
void memory_describe(void);

#endif
