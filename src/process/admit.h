/* One attempt to let one side of an access through: find its bytes, announce them, check them. */
#ifndef MANDLOCK_PROCESS_ADMIT_H
#define MANDLOCK_PROCESS_ADMIT_H

#include "process/gate.h"
#include "process/sleep.h"

/* Returns 0, BLOCKED, DAMAGED or -ENOLCK. Whatever it returns, admit_retreat follows. */
int admit(struct side *side, const struct sleep *sleep, struct obstacle *obstacle);
void admit_retreat(struct call *call);

static inline bool admit_appends(const struct side *side)
{
    bool as_opened = side->action == ACTION_WRITE && side->identity.state & FD_APPENDS;
    return side->appending == APPENDS_AS_OPENED ? as_opened : side->appending == APPENDS_ALWAYS;
}

#endif
