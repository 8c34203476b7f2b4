#include "view/map.h"

#include "base/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define BAR_WIDTH 50

static const char symbols[] = {[STRENGTH_NONE] = '.',
                               [STRENGTH_SHARED] = '-',
                               [STRENGTH_READ_PERMITTED] = '=',
                               [STRENGTH_EXCLUSIVE] = '#'};

struct bar {
    const struct row *first; /* of the process's rows */
    bool endless;
    uint8_t cells[BAR_WIDTH]; /* the strongest lock on any byte of each */
};

static int64_t reach_of(const struct rows *rows, int64_t last)
{
    for (size_t i = 0; i < rows->count; i++) {
        struct range range = rows->items[i].range;
        int64_t edge = range.end == RANGE_MAX ? range.start : range.end;
        last = edge > last ? edge : last;
    }
    return last;
}

static size_t cell_within_bar(long double place)
{
    return place < BAR_WIDTH ? (size_t)place : BAR_WIDTH - 1;
}

static void paint(struct bar *bar, const struct row *row, int64_t last_byte)
{
    long double bytes = (long double)last_byte + 1;
    long double stop = ((long double)row->range.end + 1) * BAR_WIDTH / bytes;
    uint8_t strength = row_sleeps(row) ? STRENGTH_EXCLUSIVE : row->traits.strength;
    size_t cell = cell_within_bar((long double)row->range.start * BAR_WIDTH / bytes);
    do {
        bar->cells[cell] = strength > bar->cells[cell] ? strength : bar->cells[cell];
    } while (++cell < BAR_WIDTH && (long double)cell < stop);
    bar->endless |= row->range.end == RANGE_MAX;
}

static void print_bar(const struct bar *bar)
{
    OWNED char *command = row_command(bar->first);
    OWNED char *name = text_printable(command ? command : "unknown");
    fputs("  [", stdout);
    for (size_t i = 0; i < BAR_WIDTH; i++)
        putchar(row_sleeps(bar->first) && bar->cells[i] ? '?' : symbols[bar->cells[i]]);
    printf("%c %s", bar->endless ? '>' : ']', name);
    if (bar->first->pid)
        printf(" %d", bar->first->pid);
    putchar('\n');
}

static void print_bars(const struct rows *rows, int64_t last_byte)
{
    OWNED struct bar *bars = NULL;
    size_t count = 0;
    for (size_t i = 0; i < rows->count; i++) {
        const struct row *row = &rows->items[i];
        size_t index = 0;
        while (index < count && bars[index].first->pid != row->pid)
            index++;
        if (index == count) {
            bars = with_room(bars, count, sizeof *bars);
            bars[count++] = (struct bar){.first = row};
        }
        paint(&bars[index], row, last_byte);
    }
    for (size_t i = 0; i < count; i++)
        print_bar(&bars[i]);
}

void map_print(const struct snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->file_count; i++) {
        const struct locked_file *file = &snapshot->files[i];
        int64_t last_byte = reach_of(&file->holders, file->size > 0 ? file->size - 1 : 0);
        last_byte = reach_of(&file->sleepers, last_byte);
        OWNED char *name =
            file->path ? text_printable(file->path) : text_format("inode %" PRIu64, file->id.inode);
        printf("%s, bytes 0 to %" PRId64 "\n", name, last_byte);
        print_bars(&file->holders, last_byte);
        print_bars(&file->sleepers, last_byte);
    }
    if (snapshot->file_count > 0)
        puts("# exclusive  = read-permitted  - shared  ? waiting  > and beyond");
}
