/* A random program: steps that a few processes and threads take, one at a time, on two files. */
#ifndef MANDLOCK_TEST_DIFFERENTIAL_STEPS_H
#define MANDLOCK_TEST_DIFFERENTIAL_STEPS_H

#include <stdbool.h>

#define FILES 2
#define PROCESSES 5
#define THREADS 3 /* of one process */
#define SLOTS 4   /* its descriptors */
#define SPAN 8    /* a lock ends before this byte, or has no end */
#define MOST_STEPS 200

enum action {
    OPEN, /* by a process that does not exist, it starts that process first */
    DUP,  /* dup2 if the target is in use */
    CLOSE,
    SEEK,
    FORK,
    THREAD,
    EXEC,
    EXIT,
    KILL,
    INTERRUPT, /* a caught signal for a thread that sleeps */
    CHMOD,     /* marks the file, or takes the mark away */
    LOCK,
    GETLK,
    PREAD,
    PWRITE,
    READ,
    WRITE,
    FTRUNCATE,
    TRUNCATE,
    ACTIONS
};

enum family {
    RECORD,
    OFD,
    FLOCK,
    FAMILIES
};

enum type {
    UNLOCKED,
    SHARED,
    EXCLUSIVE
};

struct step {
    enum action action;
    int process, thread;
    int slot;
    int target; /* the slot, process or thread that DUP, FORK or THREAD makes */
    int file;   /* for OPEN, CHMOD and TRUNCATE */
    int flags;  /* for OPEN */
    enum family family;
    enum type type;
    bool may_wait;
    int start, length; /* a truncation's new size is its start */
};

enum enforcement {
    NEVER,
    IF_MARKED,
    ALWAYS
};

/* Settings, and what the manual says that they enforce. */
struct rules {
    const char *settings;
    enum enforcement enforced[FAMILIES];
};

/* File 0 starts marked and file 1 unmarked, each with SPAN bytes. */
struct steps {
    const struct rules *rules;
    const char *kernel; /* the value of that setting */
    bool reaps;         /* or else the dead stay zombies */
    int count;
    struct step step[MOST_STEPS];
};

static inline bool is_transfer(const struct step *step)
{
    return step->action >= PREAD;
}

static inline const char *file_name(int file)
{
    return file == 0 ? "one/f" : "two/g";
}

#endif
