#ifndef MANDLOCK_PRELOAD_PROCESSES_FORK_H
#define MANDLOCK_PRELOAD_PROCESSES_FORK_H

/* The first thing that a child with its own copy of memory does. */
void fork_begin_child(void);

#endif
