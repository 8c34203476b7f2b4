/* What kind of program a file is, from its first few hundred bytes. */
#ifndef MANDLOCK_SYS_PROGRAM_H
#define MANDLOCK_SYS_PROGRAM_H

#include <stddef.h>

enum program_kind {
    PROGRAM_UNKNOWN,
    PROGRAM_DYNAMIC,
    PROGRAM_STATIC,
    PROGRAM_GO,
    PROGRAM_SCRIPT, /* only then is `interpreter` written */
};

enum program_kind program_kind(int fd, char *interpreter, size_t size);

#endif
