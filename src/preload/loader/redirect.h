/*
 * A preload comes first only in the loader's global search. A lookup that starts elsewhere finds
 * the C library's own function, unless the C library's symbol table says that it lies at the
 * wrapper.
 */
#ifndef MANDLOCK_PRELOAD_LOADER_REDIRECT_H
#define MANDLOCK_PRELOAD_LOADER_REDIRECT_H

#include "sys/objects.h"

#include <stdint.h>

/* Writes a word of a loaded object, read-only or not. The caller holds the process mutex. */
bool object_store(const struct link_map *object, void *word, uintptr_t value);

/* For one wrapped name, or all for NULL. Returns false if a lookup can still pass a wrapper by. */
bool redirect_to_wrappers(const char *name);

#endif
