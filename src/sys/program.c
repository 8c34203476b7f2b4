#include "sys/program.h"

#include "sys/calls.h"
#include "sys/compiler.h"
#include "sys/text.h"

#include <elf.h>
#include <string.h>

#define HEAD_SIZE 1024
#define MOST_DYNAMIC_ENTRIES 32

/* The two classes have the same fields, at other places. */
#define ELF_FIELD(is_wide, type, bytes, field)                                                     \
    ((is_wide) ? ((const Elf64_##type *)(const void *)(bytes))->field                              \
               : ((const Elf32_##type *)(const void *)(bytes))->field)

/* Go's linker leaves a build ID: a note of type 4 whose name is "Go". */
static bool has_go_note(int fd, uint64_t offset, uint64_t size)
{
    enum {
        GO_BUILD_ID = 4,
        NAME_SIZE = 0,
        TYPE = 2,
        NAME,
        NOTE_WORDS
    };
    uint32_t words[64] = {0};
    sys_read_at(fd, words, size < sizeof words ? (size_t)size : sizeof words, (int64_t)offset);
    for (const uint32_t *note = words; note + NOTE_WORDS <= words + COUNT_OF(words); note++) {
        if (note[NAME_SIZE] == 4 && note[TYPE] == GO_BUILD_ID &&
            memcmp(&note[NAME], "Go\0", 4) == 0)
            return true;
    }
    return false;
}

/* The loader, run as a program, has no interpreter either; unlike a static program it has a soname.
 */
static bool has_soname(int fd, bool is_wide, uint64_t offset)
{
    Elf64_Dyn entries[MOST_DYNAMIC_ENTRIES] = {0};
    sys_read_at(fd, entries, sizeof entries, (int64_t)offset);
    for (size_t i = 0; i < MOST_DYNAMIC_ENTRIES; i++) {
        int64_t tag = ELF_FIELD(
            is_wide, Dyn, (char *)entries + i * (is_wide ? sizeof(Elf64_Dyn) : sizeof(Elf32_Dyn)),
            d_tag);
        if (tag == DT_NULL || tag == DT_SONAME)
            return tag == DT_SONAME;
    }
    return false;
}

static enum program_kind elf_kind(int fd, const char *head, size_t length)
{
    bool is_wide = head[EI_CLASS] == ELFCLASS64;
    size_t size = is_wide ? sizeof(Elf64_Phdr) : sizeof(Elf32_Phdr);
    uint64_t first = ELF_FIELD(is_wide, Ehdr, head, e_phoff);
    size_t count = ELF_FIELD(is_wide, Ehdr, head, e_phnum);
    if (count == 0 || first % (is_wide ? 8 : 4) || first > length || count * size > length - first)
        return PROGRAM_UNKNOWN;

    bool is_dynamic = false;
    for (const char *segment = head + first; count-- > 0; segment += size) {
        uint32_t type = ELF_FIELD(is_wide, Phdr, segment, p_type);
        uint64_t offset = ELF_FIELD(is_wide, Phdr, segment, p_offset);
        if (type == PT_NOTE && has_go_note(fd, offset, ELF_FIELD(is_wide, Phdr, segment, p_filesz)))
            return PROGRAM_GO;
        is_dynamic = is_dynamic || type == PT_INTERP ||
                     (type == PT_DYNAMIC && has_soname(fd, is_wide, offset));
    }
    return is_dynamic ? PROGRAM_DYNAMIC : PROGRAM_STATIC;
}

enum program_kind program_kind(int fd, char *interpreter, size_t size)
{
    uint64_t words[HEAD_SIZE / sizeof(uint64_t) + 1] = {0};
    char *head = (char *)words;
    long length = sys_read_at(fd, head, HEAD_SIZE, 0);
    if (length >= (long)sizeof(Elf64_Ehdr) && memcmp(head, ELFMAG, SELFMAG) == 0)
        return elf_kind(fd, head, (size_t)length);

    const char *line = text_after(head, "#!");
    if (!line)
        return PROGRAM_UNKNOWN;
    line += strspn(line, " \t");
    struct text name = text_in(interpreter, size);
    text_add_bytes(&name, line, strcspn(line, " \t\n"));
    return PROGRAM_SCRIPT;
}
