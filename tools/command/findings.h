/* The parts of mandlock doctor, and how they report. */
#ifndef MANDLOCK_COMMAND_FINDINGS_H
#define MANDLOCK_COMMAND_FINDINGS_H

#include "snapshot.h"
#include "text.h"

/* Each prints one line. A remedy follows every problem, and a problem fails the command. */
void found_ok(const char *format, ...) PRINTF_LIKE(1);
void found_note(const char *format, ...) PRINTF_LIKE(1);
void found_problem(const char *format, ...) PRINTF_LIKE(1);
void remedy(const char *format, ...) PRINTF_LIKE(1);
bool any_problem_found(void);

/* Returns whether the registry can be used. */
bool examine_registry(void);

void examine_file(const char *path, const struct stat *status);
void examine_holders(const struct locked_file *file);

/* Locks a scratch file, and has a preloaded copy of this command try to get at it. */
void self_test(void);

/* That copy's part. The file is its standard input; the result is its exit status. */
int self_test_probe(void);

#endif
