/* glibc's own function, which no wrapper sees. dlsym would give the wrapper, even on its handle. */
#ifndef MANDLOCK_TEST_UNWRAPPED_H
#define MANDLOCK_TEST_UNWRAPPED_H

#include <dlfcn.h>
#include <link.h>
#include <stdlib.h>
#include <string.h>

// NOLINTBEGIN(performance-no-int-to-ptr): ELF keeps its addresses as integers

static inline const void *libc_table(const struct link_map *libc, long tag)
{
    const ElfW(Dyn) *entry = libc->l_ld;
    while (entry->d_tag != tag)
        entry++;
    return (const void *)entry->d_un.d_ptr;
}

/* Right only until the program has asked dlsym for that name on a handle. */
static inline void *unwrapped(const char *name)
{
    enum {
        OLD_VERSION = 0x8000
    };
    const struct link_map *libc = dlopen("libc.so.6", RTLD_NOW | RTLD_NOLOAD);
    const ElfW(Sym) *symbols = libc_table(libc, DT_SYMTAB);
    const char *names = libc_table(libc, DT_STRTAB);
    const ElfW(Half) *versions = libc_table(libc, DT_VERSYM);
    /* The linker puts the names straight after the symbols. */
    for (size_t i = 0; (const char *)&symbols[i + 1] <= names; i++) {
        if (!(versions[i] & OLD_VERSION) && strcmp(names + symbols[i].st_name, name) == 0)
            return (void *)(libc->l_addr + symbols[i].st_value);
    }
    abort();
}

// NOLINTEND(performance-no-int-to-ptr)

#endif
