/* Unmodified programs, run by sh in the scene's directory. */
#ifndef MANDLOCK_TEST_PROGRAM_H
#define MANDLOCK_TEST_PROGRAM_H

#include "support/launch.h"

struct program {
    const char *script;
    pid_t pid;
    const char *output; /* the file that has its standard output */
    off_t log_offset;
};

#define shell(script) shell_as(script, .outside = false)

/* shell_as("cat data", .settings = "wait=0"): see struct launch. */
#define shell_as(script, ...) shell_start(script, &(struct launch){__VA_ARGS__})

/* Some process has gone to sleep on a lock since the program began, or since the last check. */
#define program_waits(program) program_waits_at(HERE, program)

/* It ends with this status (128 + N for a signal) and, unless that is NULL, this output. */
#define program_ends(program, status, output) program_ends_at(HERE, program, status, output)

struct program *shell_start(const char *script, const struct launch *how);
void program_waits_at(struct place place, struct program *program);
void program_ends_at(struct place place, struct program *program, int status, const char *output);

#endif
