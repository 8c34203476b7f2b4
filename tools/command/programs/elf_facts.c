#include "programs/elf_facts.h"

#include "base/text.h"

#include <gelf.h>
#include <link.h>
#include <string.h>

/* The linker's name for this program's own ELF header. */
extern const ElfW(Ehdr) own_header __asm__("__ehdr_start");

struct elf_facts elf_facts_of_self(void)
{
    struct elf_facts facts = {own_header.e_ident[EI_CLASS], own_header.e_machine,
                              .uses_musl = true};
#ifdef __GLIBC__
    facts.uses_musl = false;
#endif
    return facts;
}

static Elf_Data *segment_data(Elf *elf, const GElf_Phdr *segment, Elf_Type type)
{
    return elf_getdata_rawchunk(elf, (int64_t)segment->p_offset, segment->p_filesz, type);
}

static bool has_soname(Elf_Data *dynamic)
{
    GElf_Dyn entry;
    for (int i = 0; dynamic && gelf_getdyn(dynamic, i, &entry) && entry.d_tag != DT_NULL; i++) {
        if (entry.d_tag == DT_SONAME)
            return true;
    }
    return false;
}

static void read_segments(Elf *elf, struct elf_facts *facts)
{
    GElf_Phdr segment;
    for (int i = 0; gelf_getphdr(elf, i, &segment); i++) {
        if (segment.p_type == PT_INTERP) {
            Elf_Data *loader = segment_data(elf, &segment, ELF_T_BYTE);
            facts->is_static = false;
            facts->uses_musl = loader && memmem(loader->d_buf, loader->d_size, "ld-musl", 7);
        }
        /* The loader itself names no loader, and can be run as a program. */
        if (segment.p_type == PT_DYNAMIC && has_soname(segment_data(elf, &segment, ELF_T_DYN)))
            facts->is_static = false;
    }
}

static bool has_go_section(Elf *elf)
{
    size_t names;
    if (elf_getshdrstrndx(elf, &names) != 0)
        return false;
    for (Elf_Scn *section = NULL; (section = elf_nextscn(elf, section));) {
        GElf_Shdr header;
        const char *name =
            gelf_getshdr(section, &header) ? elf_strptr(elf, names, header.sh_name) : NULL;
        if (name && (text_starts_with(name, ".go.") || text_starts_with(name, ".note.go.") ||
                     strcmp(name, ".gopclntab") == 0))
            return true;
    }
    return false;
}

bool elf_facts_read(int fd, struct elf_facts *facts)
{
    elf_version(EV_CURRENT);
    Elf *elf = elf_begin(fd, ELF_C_READ, NULL);
    GElf_Ehdr header;
    bool is_elf = elf && gelf_getehdr(elf, &header);
    if (is_elf) {
        *facts = (struct elf_facts){.word_class = gelf_getclass(elf),
                                    .machine = header.e_machine,
                                    .is_static = true,
                                    .is_go = has_go_section(elf)};
        read_segments(elf, facts);
    }
    elf_end(elf);
    return is_elf;
}
