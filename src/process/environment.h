/* Keeps a child under mandlock when its parent clears or replaces the environment. */
#ifndef MANDLOCK_PROCESS_ENVIRONMENT_H
#define MANDLOCK_PROCESS_ENVIRONMENT_H

#include "sys/text.h"

#define PRELOAD_VARIABLE "LD_PRELOAD"
#define LIBRARY_PATH_VARIABLE "LD_LIBRARY_PATH"

/* Entries are whole "NAME=value" strings. */
bool environment_names(const char *entry, const char *name);
const char *environment_value(const char *entry);
const char *environment_find(char *const *environment, const char *name);

/* Whether an LD_PRELOAD entry, or NULL, leaves the loader to search for this library. */
bool environment_preloads_by_name(const char *preload);

/* Whether the environment turns mandlock off with an empty LD_PRELOAD. */
bool environment_opts_out(char *const *environment);

/* On the stack where it fits: what a vfork child maps stays in its parent for good. */
struct child_environment {
    char *const *entries;
    void *mapped;
    size_t mapped_size;
    char *room[256];
};

/* `entries` is `given` itself if nothing had to change. `extra` is one more entry, or NULL. */
void environment_for_child(struct child_environment *child, char *const *given, const char *extra);
void environment_release(struct child_environment *child);

#endif
