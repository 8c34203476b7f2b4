/* A snapshot as bars: for each file, one for each holding process and each sleeper. */
#ifndef MANDLOCK_COMMAND_VIEW_MAP_H
#define MANDLOCK_COMMAND_VIEW_MAP_H

#include "view/snapshot.h"

void map_print(const struct snapshot *snapshot);

#endif
