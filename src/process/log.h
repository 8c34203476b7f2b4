/* MANDLOCK_LOG: one line of JSON for each event. */
#ifndef MANDLOCK_PROCESS_LOG_H
#define MANDLOCK_PROCESS_LOG_H

#include "process/config.h"
#include "process/obstacle.h"
#include "registry/deadlock.h"

struct event {
    const char *name;
    int fd; /* gives the path, unless `path` does */
    const char *path;
    struct file_id file;
    struct range range;
    enum action action;
    struct traits traits;            /* when action is ACTION_LOCK */
    const struct obstacle *obstacle; /* or NULL */
    int error;                       /* a negative errno, or 0 */
    const struct cycle *cycle;       /* or NULL */
};

static inline bool log_is_on(void)
{
    return UNLIKELY(config.settings.log || config.settings.log_to_stderr);
}

COLD void log_event(const struct event *event);
COLD void log_lock(const char *name, int fd, const struct lock *lock, int error);

#endif
