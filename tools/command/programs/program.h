/* Whether a preloaded library can get between a program and its files. */
#ifndef MANDLOCK_COMMAND_PROGRAMS_PROGRAM_H
#define MANDLOCK_COMMAND_PROGRAMS_PROGRAM_H

#include <stdbool.h>
#include <sys/stat.h>

struct obstacle {
    const char *what; /* completes "the program ..." */
    const char *remedy;
};

struct verdict {
    const struct obstacle *obstacle; /* NULL if the program can be protected */
    char *interpreter;               /* allocated: what was judged in a script's place, or NULL */
};

/* Group-execute alone does not make a program: AUSAM's mode 02010 has it. */
static inline bool mode_is_program(mode_t mode)
{
    return mode & (S_IXUSR | S_IXOTH);
}

/* Where execvp would find the name, in allocated text; NULL if nowhere. */
char *program_find(const char *name);

struct verdict program_judge(const char *path);

/* The verdict's obstacle as an allocated clause, such as "it is statically linked". */
char *verdict_reason(const struct verdict *verdict);

#endif
