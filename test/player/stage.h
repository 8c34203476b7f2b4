/* The directory in which one scenario is played, and the steps played there. */
#ifndef PLAYER_STAGE_H
#define PLAYER_STAGE_H

/* Makes and enters a fresh directory under parent. Actors preload library, unless it is NULL. */
void stage_open(const char *parent, const char *library);
void stage_close(void);

/* Returns the outcome, valid until the next call. */
const char *stage_play(char *step);

/* What the actors wrote to stderr and no step has asked about, from malloc. */
char *stage_stray_messages(void);

#endif
