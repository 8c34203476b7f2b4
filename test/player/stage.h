/* The directory in which one scenario is played, and the steps played there. */
#ifndef PLAYER_STAGE_H
#define PLAYER_STAGE_H

#include <stdbool.h>

/* Makes and enters a fresh directory under parent. Actors preload library, unless it is NULL. */
void stage_open(const char *parent, const char *library);
void stage_close(void);

/*
 * Returns the outcome, valid until the next call. Without may_wait a command is given time to
 * finish, because an actor with threads can also sleep for a moment on a mutex.
 */
const char *stage_play(char *step, bool may_wait);

/* What the actors wrote to stderr and no step has asked about, from malloc. */
char *stage_stray_messages(void);

#endif
