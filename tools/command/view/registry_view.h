/* The registry, looked at without taking part in it. */
#ifndef MANDLOCK_COMMAND_VIEW_REGISTRY_VIEW_H
#define MANDLOCK_COMMAND_VIEW_REGISTRY_VIEW_H

#include "registry/location.h"
#include "view/rows.h"

struct registry_view {
    struct location location;
    char *problem;    /* why it cannot be used, or NULL */
    bool file_is_bad; /* it could be opened, so the problem is in its contents */
};

/* Maps the registry that the environment names, once, and makes it if it is missing. */
const struct registry_view *registry_view_open(void);

/*
 * Adds a row for each lock and sleeper. Rows of flock and OFD locks may be stale. Makes no
 * registry at a configured path, and ends the process if the one there cannot be read.
 */
void registry_view_add(struct rows *rows);

#endif
