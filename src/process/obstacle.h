/* Decides whether what a search of the registry finds really stands in the way. */
#ifndef MANDLOCK_PROCESS_OBSTACLE_H
#define MANDLOCK_PROCESS_OBSTACLE_H

#include "process/call.h"
#include "registry/tree.h"

/* A positive result: the caller must wait, and *obstacle says for what. */
#define BLOCKED 1

enum obstacle_kind {
    OBSTACLE_HELD,    /* an entry in the registry */
    OBSTACLE_PASSING, /* somebody's unfinished call; even a caller that never waits gives it time */
    OBSTACLE_KERNEL,  /* a lock that only the kernel knows */
    OBSTACLE_QUEUE,   /* an earlier AUSAM request */
};

struct obstacle {
    enum obstacle_kind kind;
    struct range wanted;
    uint32_t owner;            /* OWNER_NONE if unknown */
    pid_t pid;                 /* of a holder that has no token, or 0 */
    uint32_t entry_class;      /* of the entry whose removal wakes the sleeper; 0 if none will */
    uint32_t classes;          /* that would hold the caller up, for deadlock detection */
    enum enforcement enforced; /* the least that would */
};

/* Who is asking. */
struct inquiry {
    struct call *call;
    int fd;                    /* open on the file, or -1 */
    enum strength wanted;      /* shared for a read, exclusive for a write */
    bool is_final;             /* a refusal or another sleep hangs on the answer: ask the kernel */
    const struct stat *status; /* the file's, if the caller has just read it; else NULL */
};

/* Returns 0, BLOCKED or DAMAGED. Clears away dead owners' entries on the way. */
int obstacle_find(const struct inquiry *inquiry, const struct query *query,
                  struct obstacle *obstacle);

/* The same for one entry of a process, not of a description, that `query` has matched. */
int obstacle_examine(const struct inquiry *inquiry, const struct query *query,
                     const struct lock *entry, struct obstacle *obstacle);

static inline int obstacle_passing(struct obstacle *obstacle, struct range wanted, uint32_t owner)
{
    *obstacle = (struct obstacle){.kind = OBSTACLE_PASSING, .wanted = wanted, .owner = owner};
    return BLOCKED;
}

/* As it is now, so that chmod takes effect on open files. */
bool file_is_marked(int fd);

#endif
