/* Reads the loader's list of loaded objects, and their symbol tables, without calling the loader.
 */
#ifndef MANDLOCK_SYS_OBJECTS_H
#define MANDLOCK_SYS_OBJECTS_H

#include <link.h>
#include <stdbool.h>

/* The program itself, or NULL where the list cannot be found. */
const struct link_map *object_first(void);

/* The C library, or NULL. It and the objects before it are never unloaded. */
const struct link_map *object_of_libc(void);

/* This library. NULL when it comes after the C library, and so intercepts nothing. */
const struct link_map *object_of_self(void);

/* With a NULL version, the definition that a program linked today would get. NULL for none. */
void *object_symbol(const struct link_map *object, const char *name, const char *version);

#endif
