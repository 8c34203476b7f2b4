/* A snapshot as a table or as JSON, from one list of columns. */
#ifndef MANDLOCK_COMMAND_VIEW_TABLE_H
#define MANDLOCK_COMMAND_VIEW_TABLE_H

#include "view/snapshot.h"

struct table_format {
    const char *columns; /* as given to -o, or NULL */
    bool json;
    bool no_headings;
};

void table_print(const struct snapshot *snapshot, const struct table_format *format);

/* The part of --help that lists the columns. */
void table_describe_columns(void);

#endif
