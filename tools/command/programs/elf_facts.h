/* What an ELF file says about how it is linked. */
#ifndef MANDLOCK_COMMAND_PROGRAMS_ELF_FACTS_H
#define MANDLOCK_COMMAND_PROGRAMS_ELF_FACTS_H

#include <stdbool.h>

struct elf_facts {
    int word_class; /* ELFCLASS32 or ELFCLASS64 */
    int machine;    /* EM_... */
    bool is_static;
    bool is_go;
    bool uses_musl;
};

/* Returns false if the file is not ELF. */
bool elf_facts_read(int fd, struct elf_facts *facts);

/* This command's, which was built like the library that it preloads. */
struct elf_facts elf_facts_of_self(void);

#endif
