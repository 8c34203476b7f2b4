/* Reads a file of scenarios. README.md has the language. */
#ifndef PLAYER_SCRIPT_H
#define PLAYER_SCRIPT_H

/* The title ends with the choices made. The steps are the callee's to cut up. */
typedef void play_function(const char *title, char *steps);

/* Calls play for each scenario, once for every combination of its choices. */
void script_play(char *script, play_function *play);

#endif
