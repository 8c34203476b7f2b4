/* Steps as text: the puppet's commands, which are also what a reader of a failure is shown. */
#ifndef MANDLOCK_TEST_DIFFERENTIAL_WORDS_H
#define MANDLOCK_TEST_DIFFERENTIAL_WORDS_H

#include "model.h"

/* The model is as it was before the step. The text lasts until the scene ends. */
const char *command_for(const struct model *model, const struct step *step);

/* Writes the program to stdout, with each outcome other than success that the model expects. */
void show_steps(const struct steps *steps);

#endif
