#include "harmless/random/memory.h"

#include "harmless/random/world.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define PAGE 4096
#define AREA_SIZE (LARGEST_ARGUMENT + PAGE)

enum kind {
    ON_STACK,
    IN_PROGRAM,
    ON_HEAP,
    MAPPED,
    MAPPED_BY_MALLOC,
    KINDS
};

enum damage {
    NONE,
    READ_ONLY,
    NO_ACCESS,
    NO_ACCESS_TO_END,
    GONE
};

static struct area {
    char *start;
    size_t used;
    size_t offset;
    enum damage damage;
} areas[KINDS];

static char *aligned(char *address)
{
    return address + (-(uintptr_t)address & (PAGE - 1));
}

static void *map_area(void *where)
{
    return mmap(where, AREA_SIZE, PROT_READ | PROT_WRITE,
                MAP_PRIVATE | MAP_ANONYMOUS | (where ? MAP_FIXED : 0), -1, 0);
}

void memory_prepare(char *stack)
{
    static char in_program[AREA_SIZE + PAGE];
    areas[ON_STACK].start = aligned(stack);
    areas[IN_PROGRAM].start = aligned(in_program);
    areas[ON_HEAP].start = aligned_alloc(PAGE, AREA_SIZE);
    areas[MAPPED].start = map_area(NULL);
    areas[MAPPED_BY_MALLOC].start = map_area(NULL);
}

static void protect(char *start, size_t size, int protection)
{
    if (one_in(2))
        mprotect(start, size, protection);
    else
        syscall(SYS_mprotect, start, size, protection);
}

/* As free does with a large block, this takes a mapping away where no wrapper sees. */
static void take_away(struct area *area)
{
    if (area == &areas[MAPPED_BY_MALLOC])
        unseen(SYS_mprotect, (long)area->start, AREA_SIZE, PROT_NONE, 0);
    else if (mmap(area->start, AREA_SIZE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1,
                  0) == MAP_FAILED)
        abort();
}

static void *place_with(const void *bytes, size_t size, enum damage damage)
{
    size_t kind = pick(KINDS);
    while (areas[kind].used)
        kind = (kind + 1) % KINDS;
    struct area *area = &areas[kind];
    if (damage == GONE && kind < MAPPED)
        damage = NO_ACCESS;
    bool straddles = damage == NO_ACCESS_TO_END && size >= 16 && size <= PAGE;
    *area = (struct area){area->start, size ? size : 1, straddles ? PAGE - 8 : 0, damage};
    memset(area->start, 0, AREA_SIZE);
    memcpy(area->start + area->offset, bytes, size);

    if (damage == GONE)
        take_away(area);
    else if (damage == NO_ACCESS_TO_END)
        protect(area->start + PAGE, AREA_SIZE - PAGE, PROT_NONE);
    else if (damage != NONE)
        protect(area->start, AREA_SIZE, damage == READ_ONLY ? PROT_READ : PROT_NONE);
    say(" &%zu/%d", kind, damage);
    return area->start + area->offset;
}

void *place(const void *bytes, size_t size)
{
    if (one_in(30)) {
        say(" &null");
        return NULL;
    }
    return place_with(bytes, size, one_in(6) ? (enum damage)(1 + pick(GONE)) : NONE);
}

void *place_safely(const void *bytes, size_t size)
{
    return place_with(bytes, size, NONE);
}

void memory_restore(void)
{
    for (struct area *area = areas; area < areas + KINDS; area++) {
        if (area->damage != NONE)
            unseen(SYS_mprotect, (long)area->start, AREA_SIZE, PROT_READ | PROT_WRITE, 0);
        area->damage = NONE;
    }
}

void memory_describe(void)
{
    memory_restore();
    for (struct area *area = areas; area < areas + KINDS; area++) {
        if (area->used)
            say(" *%x", hash_of(area->start + area->offset, area->used));
        area->used = 0;
    }
}
