/* The parts of mandlock doctor. */
#ifndef MANDLOCK_COMMAND_DOCTOR_PARTS_H
#define MANDLOCK_COMMAND_DOCTOR_PARTS_H

#include "view/snapshot.h"

/* Returns whether the registry can be used. */
bool examine_registry(void);

void examine_file(const char *path, const struct stat *status);
void examine_holders(const struct locked_file *file);

/* Locks a scratch file, and has a preloaded copy of this command try to get at it. */
void self_test(void);

/* That copy's part. The file is its standard input; the result is its exit status. */
int self_test_probe(void);

#endif
