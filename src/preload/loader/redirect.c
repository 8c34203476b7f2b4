#include "preload/loader/redirect.h"

#include "process/caller.h"
#include "sys/calls.h"
#include "sys/symbols.h"
#include "sys/text.h"

#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>

// NOLINTBEGIN(performance-no-int-to-ptr): ELF keeps its addresses as integers

/* What the loader has left the address as; or -1. A library's first segment holds its headers. */
static int protection_at(const struct link_map *object, uintptr_t address)
{
    const ElfW(Ehdr) *header = (const void *)object->l_addr;
    if (!header || memcmp(header->e_ident, ELFMAG, SELFMAG) != 0)
        return -1;
    const ElfW(Phdr) *segments = (const void *)(object->l_addr + header->e_phoff);
    int protection = -1;
    for (const ElfW(Phdr) *it = segments; it < segments + header->e_phnum; it++) {
        uintptr_t start = object->l_addr + it->p_vaddr;
        uintptr_t end = start + it->p_memsz;
        if (it->p_type == PT_GNU_RELRO && address >= start &&
            address < (end & ~(getauxval(AT_PAGESZ) - 1)))
            return PROT_READ;
        if (it->p_type == PT_LOAD && address >= start && address < end)
            protection = PROT_READ | (it->p_flags & PF_W ? PROT_WRITE : 0) |
                         (it->p_flags & PF_X ? PROT_EXEC : 0);
    }
    return protection;
}

/* Code on the same pages stays executable, since other threads may be running it. */
static bool set_writable(const struct link_map *object, uintptr_t first, uintptr_t last,
                         bool writable)
{
    int protection = protection_at(object, first);
    if (protection < 0 || protection & PROT_WRITE)
        return protection >= 0;
    uintptr_t start = first & ~(getauxval(AT_PAGESZ) - 1);
    return SYS(SYS_mprotect, start, last + 1 - start, protection | (writable ? PROT_WRITE : 0)) ==
           0;
}

// NOLINTEND(performance-no-int-to-ptr)

bool object_store(const struct link_map *object, void *word, uintptr_t value)
{
    uintptr_t address = (uintptr_t)word;
    if (!set_writable(object, address, address, true))
        return false;
    atomic_store((_Atomic uintptr_t *)word, value);
    set_writable(object, address, address, false);
    return true;
}

/* The symbols are visited twice: to find the pages that must be opened, then to be changed. */
struct redirection {
    const struct link_map *self;
    const struct link_map *part; /* of the C library */
    uintptr_t first;
    uintptr_t last;
    bool writes;
    bool is_complete;
};

static void redirect_definition(ElfW(Sym) * symbol, const char *name, const char *version,
                                void *context)
{
    struct redirection *it = context;
    void *wrapper = version ? object_symbol(it->self, name, version) : NULL;
    wrapper = wrapper ? wrapper : object_symbol(it->self, name, NULL);
    uintptr_t value = (uintptr_t)wrapper - it->part->l_addr;
    if (!wrapper || symbol->st_value == value || ELF32_ST_TYPE(symbol->st_info) != STT_FUNC)
        return;
    uintptr_t address = (uintptr_t)&symbol->st_value;
    it->first = address < it->first ? address : it->first;
    it->last = address > it->last ? address : it->last;
    if (it->writes)
        it->is_complete &= object_change_symbol(symbol, value);
}

static void redirect_name(const char *name, void *context)
{
    struct redirection *it = context;
    /* Each symbol version is a name too, and libm has the same ones. */
    if (text_after(name, "GLIBC_") || !object_symbol(it->part, name, NULL))
        return;
    /* A libx that holds a copy of this library finds the C library's start-up by dlsym. */
    if (strcmp(name, "__libc_start_main") == 0)
        return;
    /* Such a library would take the wrapper for the C library's function, and be called by it. */
    if (symbol_is_wrapped_further_on(name))
        it->is_complete = false;
    else
        object_each_definition(it->part, name, redirect_definition, it);
}

static void visit_names(struct redirection *it, const char *name)
{
    if (name)
        redirect_name(name, it);
    else
        object_each_name(it->self, redirect_name, it);
}

static bool redirect_part(const struct link_map *self, const struct link_map *part,
                          const char *name)
{
    struct redirection it = {self, part, .first = UINTPTR_MAX, .is_complete = true};
    visit_names(&it, name);
    if (it.first > it.last)
        return it.is_complete;
    uint64_t mask = process_mutex_lock();
    it.writes = set_writable(part, it.first, it.last, true);
    if (it.writes) {
        visit_names(&it, name);
        set_writable(part, it.first, it.last, false);
    }
    process_mutex_unlock(mask);
    return it.writes && it.is_complete;
}

bool redirect_to_wrappers(const char *name)
{
    const struct link_map *self = object_of_self();
    if (!self || (name && !object_symbol(self, name, NULL)))
        return true;
    bool is_complete = redirect_part(self, object_of_libc(), name);
    /* Before glibc 2.34, libpthread has a read and a write of its own. This library needs it. */
#if defined(__GLIBC__) && __GLIBC_MINOR__ < 34
    const struct link_map *threads = object_with_soname(self, "libpthread.so.0");
    is_complete &= !threads || redirect_part(self, threads, name);
#endif
    return is_complete;
}
