/*
 * For a program that uses the file "data" in the one way that its argument names, and exits with 0
 * or the errno. The way "list" names those that another process's lock on the whole file stops.
 */
#ifndef MANDLOCK_TEST_ABI_WAYS_H
#define MANDLOCK_TEST_ABI_WAYS_H

#include <errno.h>
#include <string.h>

#define WRONG_RESULT 200
#define NO_SUCH_WAY 201

#define NAME_OF_WAY(name, call) #name " "
#define TRY_WAY(name, call)                                                                        \
    if (strcmp(way, #name) == 0)                                                                   \
        return (call) < 0 ? errno : 0;

#endif
