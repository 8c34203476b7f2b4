/* Tells the user when a child is about to run a program that no preload can reach. */
#ifndef MANDLOCK_PROCESS_OUTSIDER_H
#define MANDLOCK_PROCESS_OUTSIDER_H

#include <stdbool.h>

/* With `searches`, a name without a slash is looked up in PATH. An empty name means `directory`
 * itself. */
void outsider_warn(int directory, const char *name, bool searches, char *const *environment);

#endif
