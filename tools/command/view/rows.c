#include "view/rows.h"

#include "base/text.h"
#include "view/procfs.h"

void rows_add(struct rows *rows, struct row row)
{
    rows->items = with_room(rows->items, rows->count, sizeof row);
    rows->items[rows->count++] = row;
}

char *row_command(const struct row *row)
{
    return row->command[0] ? text_format("%s", row->command) : procfs_command(row->pid);
}
