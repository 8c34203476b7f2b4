#include "sys/spawn_actions.h"

#include <stddef.h>

#ifdef __GLIBC__

struct action {
    int type;
    union {
        struct {
            int fd;
            const char *path;
            int flags;
            mode_t mode;
        } open;
        const char *directory;
        int fd;
    } as;
};

bool spawn_step_at(const posix_spawn_file_actions_t *actions, int index, struct spawn_step *step)
{
    enum {
        OPEN = 2,
        CHDIR,
        FCHDIR
    };
    if (!actions || index >= actions->__used)
        return false;
    const struct action *action = (const struct action *)actions->__actions + index;
    *step = (struct spawn_step){.type = STEP_OTHER};
    if (action->type == OPEN)
        *step = (struct spawn_step){
            .type = STEP_OPEN, .path = action->as.open.path, .flags = action->as.open.flags};
    else if (action->type == CHDIR)
        *step = (struct spawn_step){.type = STEP_CHDIR, .path = action->as.directory};
    else if (action->type == FCHDIR)
        *step = (struct spawn_step){.type = STEP_FCHDIR, .fd = action->as.fd};
    return true;
}

#else

/* musl keeps a list with the latest action first. */
struct action {
    const struct action *earlier;
    const struct action *later;
    int type;
    int fd;
    int source_fd;
    int flags;
    mode_t mode;
    char path[];
};

bool spawn_step_at(const posix_spawn_file_actions_t *actions, int index, struct spawn_step *step)
{
    enum {
        OPEN = 3,
        CHDIR,
        FCHDIR
    };
    const struct action *action = actions ? actions->__actions : NULL;
    while (action && action->earlier)
        action = action->earlier;
    for (; action && index > 0; index--)
        action = action->later;
    if (!action)
        return false;
    *step = (struct spawn_step){STEP_OTHER, action->path, action->flags, action->fd};
    if (action->type >= OPEN && action->type <= FCHDIR)
        step->type = STEP_OPEN + (action->type - OPEN);
    return true;
}

#endif
