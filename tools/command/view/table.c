#include "view/table.h"

#include "base/text.h"

#include <inttypes.h>
#include <libsmartcols.h>
#include <string.h>
#include <sys/sysmacros.h>

#define TEXT_COLUMNS "COMMAND,PID,TYPE,MODE,ENFORCED,START,END,WAITED,BLOCKER,PATH"
#define JSON_COLUMNS TEXT_COLUMNS ",STATE,SOURCE,DEVICE,INODE"

struct cell {
    const struct locked_file *file;
    const struct row *row;
    bool json;
};

/* Each of these returns allocated text, or NULL for an empty cell and JSON's null. */

static char *pid_or_null(pid_t pid)
{
    return pid ? text_format("%d", pid) : NULL;
}

static char *command_cell(const struct cell *cell)
{
    return row_command(cell->row);
}

static char *pid_cell(const struct cell *cell)
{
    return pid_or_null(cell->row->pid);
}

static bool is_access(const struct row *row)
{
    return row_sleeps(row) && row->action != ACTION_LOCK;
}

static char *type_cell(const struct cell *cell)
{
    const struct row *row = cell->row;
    return text_format("%s",
                       is_access(row) ? action_name(row->action) : kind_name(row->traits.kind));
}

static char *mode_cell(const struct cell *cell)
{
    return is_access(cell->row) ? NULL
                                : text_format("%s", strength_name(cell->row->traits.strength));
}

static char *enforced_cell(const struct cell *cell)
{
    bool mode_unseen = cell->file->mode == 0;
    if (mode_unseen && !row_sleeps(cell->row) &&
        cell->row->traits.enforcement == ENFORCED_IF_MARKED)
        return cell->json ? NULL : text_format("if marked");
    return text_format("%s", cell->row->enforced ? "yes" : "no");
}

static char *start_cell(const struct cell *cell)
{
    return text_format("%" PRId64, cell->row->range.start);
}

static char *end_cell(const struct cell *cell)
{
    if (cell->row->range.end == RANGE_MAX)
        return cell->json ? NULL : text_format("EOF");
    return text_format("%" PRId64, cell->row->range.end);
}

static char *waited_cell(const struct cell *cell)
{
    if (cell->row->waited == WAIT_UNKNOWN)
        return NULL;
    double seconds = (double)cell->row->waited / 1e9;
    return cell->json ? text_format("%.3f", seconds) : text_format("%.1fs", seconds);
}

static char *blocker_cell(const struct cell *cell)
{
    return pid_or_null(cell->row->blocker);
}

static char *device_cell(const struct cell *cell)
{
    return text_format("%u:%u", major(cell->file->id.device), minor(cell->file->id.device));
}

static char *inode_cell(const struct cell *cell)
{
    return text_format("%" PRIu64, cell->file->id.inode);
}

static char *path_cell(const struct cell *cell)
{
    if (cell->file->path)
        return text_format("%s", cell->file->path);
    OWNED char *device = device_cell(cell);
    return cell->json ? NULL
                      : text_format("(inode %" PRIu64 " on %s)", cell->file->id.inode, device);
}

static char *state_cell(const struct cell *cell)
{
    return text_format("%s", row_sleeps(cell->row) ? "waiting" : "holding");
}

static char *source_cell(const struct cell *cell)
{
    return text_format("%s", cell->row->outside ? "kernel" : "registry");
}

static const struct column {
    const char *name;
    int json_type;
    char *(*text)(const struct cell *cell);
    const char *meaning;
} columns[] = {
    {"COMMAND", SCOLS_JSON_STRING, command_cell, "the name of the process"},
    {"PID", SCOLS_JSON_NUMBER, pid_cell, "its ID"},
    {"TYPE", SCOLS_JSON_STRING, type_cell, "record, ausam, ofd or flock; for I/O, read or write"},
    {"MODE", SCOLS_JSON_STRING, mode_cell, "exclusive, read-permitted or shared"},
    {"ENFORCED", SCOLS_JSON_BOOLEAN, enforced_cell, "whether the lock stops I/O"},
    {"START", SCOLS_JSON_NUMBER, start_cell, "the first byte"},
    {"END", SCOLS_JSON_NUMBER, end_cell, "the last byte, or EOF for any future end of file"},
    {"WAITED", SCOLS_JSON_NUMBER, waited_cell, "how many seconds a sleeper has waited"},
    {"BLOCKER", SCOLS_JSON_NUMBER, blocker_cell, "the process that it waits for"},
    {"PATH", SCOLS_JSON_STRING, path_cell, "a name of the file"},
    {"STATE", SCOLS_JSON_STRING, state_cell, "holding or waiting"},
    {"SOURCE", SCOLS_JSON_STRING, source_cell, "registry, or kernel if only the kernel knows"},
    {"DEVICE", SCOLS_JSON_STRING, device_cell, "the file's device, as major:minor"},
    {"INODE", SCOLS_JSON_NUMBER, inode_cell, "the file's inode number"},
};

struct table {
    struct libscols_table *smartcols;
    const struct column *chosen[COUNT_OF(columns)];
    size_t column_count;
    bool json;
};

void table_describe_columns(void)
{
    puts("\nColumns:");
    for (size_t i = 0; i < COUNT_OF(columns); i++)
        printf("  %-10s%s\n", columns[i].name, columns[i].meaning);
}

static const struct column *column_named(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(columns); i++) {
        if (strcasecmp(name, columns[i].name) == 0)
            return &columns[i];
    }
    die("unknown column '%s': use some of " JSON_COLUMNS, name);
}

static void add_column(struct table *table, const struct column *column)
{
    for (size_t i = 0; i < table->column_count; i++) {
        if (table->chosen[i] == column)
            return;
    }
    int flags = column->json_type == SCOLS_JSON_NUMBER ? SCOLS_FL_RIGHT : 0;
    if (!table->json && column->text == command_cell)
        flags |= SCOLS_FL_TREE;
    scols_column_set_json_type(
        allocated(scols_table_new_column(table->smartcols, column->name, 0, flags)),
        column->json_type);
    table->chosen[table->column_count++] = column;
}

static void add_columns(struct table *table, const char *list)
{
    OWNED char *names = text_format("%s", list);
    char *rest;
    for (char *name = strtok_r(names, ", ", &rest); name; name = strtok_r(NULL, ", ", &rest))
        add_column(table, column_named(name));
}

static struct libscols_line *add_line(struct table *table, struct libscols_line *parent,
                                      const struct locked_file *file, const struct row *row)
{
    struct libscols_line *line =
        allocated(scols_table_new_line(table->smartcols, table->json ? NULL : parent));
    for (size_t i = 0; i < table->column_count; i++) {
        OWNED char *text = table->chosen[i]->text(&(struct cell){file, row, table->json});
        /* libsmartcols escapes for a terminal, but passes bad UTF-8 into JSON. */
        if (text)
            scols_line_refer_data(line, i, table->json ? text_unicode(text) : strdup(text));
    }
    return line;
}

static void add_sleepers(struct table *table, struct libscols_line *parent,
                         const struct locked_file *file, const struct row *holder)
{
    for (size_t i = 0; i < file->sleepers.count; i++) {
        if (file->sleepers.items[i].behind == holder)
            add_line(table, parent, file, &file->sleepers.items[i]);
    }
}

static void add_file(struct table *table, const struct locked_file *file)
{
    for (size_t i = 0; i < file->holders.count; i++) {
        const struct row *holder = &file->holders.items[i];
        add_sleepers(table, add_line(table, NULL, file, holder), file, holder);
    }
    add_sleepers(table, NULL, file, NULL);
}

void table_print(const struct snapshot *snapshot, const struct table_format *format)
{
    struct table table = {.smartcols = allocated(scols_new_table()), .json = format->json};
    scols_table_enable_json(table.smartcols, format->json);
    scols_table_set_name(table.smartcols, "locks");
    scols_table_enable_noheadings(table.smartcols, format->no_headings);
    /* A path that was cut to fit the terminal would name some other file. */
    scols_table_set_termforce(table.smartcols, SCOLS_TERMFORCE_NEVER);

    if (!format->columns || format->columns[0] == '+')
        add_columns(&table, format->json ? JSON_COLUMNS : TEXT_COLUMNS);
    if (format->columns)
        add_columns(&table, format->columns + (format->columns[0] == '+'));
    if (table.column_count == 0)
        die("no column was chosen: use some of " JSON_COLUMNS);

    for (size_t i = 0; i < snapshot->file_count; i++)
        add_file(&table, &snapshot->files[i]);
    if (format->json && scols_table_is_empty(table.smartcols))
        puts("{\"locks\":[]}");
    else if (scols_print_table(table.smartcols) != 0)
        die("cannot print the table");
    scols_unref_table(table.smartcols);
}
