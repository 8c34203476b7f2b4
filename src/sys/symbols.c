/*
 * dlsym takes the loader's lock, may call malloc and wipes the host's dlerror, so no wrapper can
 * call it. The objects up to the C library are never unloaded: their tables can simply be read.
 */
#include "sys/symbols.h"

#include <dlfcn.h>
#include <elf.h>
#include <errno.h>
#include <link.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/auxv.h>

#define VERSION_IS_OLD 0x8000

// NOLINTBEGIN(performance-no-int-to-ptr): ELF keeps its addresses as integers

extern ElfW(
    Dyn) _DYNAMIC[]; // NOLINT(bugprone-reserved-identifier,readability-redundant-declaration)

struct tables {
    const ElfW(Sym) * symbols;
    const char *names;
    const uint16_t *versions;
    const uint32_t *gnu_hash;
    const uint32_t *sysv_hash;
};

static struct tables tables_of(const struct link_map *object)
{
    struct tables tables = {0};
    for (const ElfW(Dyn) *entry = object->l_ld; entry && entry->d_tag != DT_NULL; entry++) {
        /* glibc relocates these entries in place; musl does not. */
        ElfW(Addr) value = entry->d_un.d_ptr;
        const void *address = (void *)(value < object->l_addr ? value + object->l_addr : value);
        if (entry->d_tag == DT_SYMTAB)
            tables.symbols = address;
        else if (entry->d_tag == DT_STRTAB)
            tables.names = address;
        else if (entry->d_tag == DT_VERSYM)
            tables.versions = address;
        else if (entry->d_tag == DT_GNU_HASH)
            tables.gnu_hash = address;
        else if (entry->d_tag == DT_HASH)
            tables.sysv_hash = address;
    }
    return tables;
}

static bool defines(const struct tables *tables, uint32_t index, const char *name)
{
    const ElfW(Sym) *symbol = &tables->symbols[index];
    if (symbol->st_shndx == SHN_UNDEF ||
        (tables->versions && tables->versions[index] & VERSION_IS_OLD))
        return false;
    /* Not strcmp: a sanitizer intercepts that, and may be the one that is starting up. */
    for (const char *found = tables->names + symbol->st_name; *found == *name; found++, name++) {
        if (*name == '\0')
            return true;
    }
    return false;
}

static uint32_t search_gnu_hash(const struct tables *tables, const char *name)
{
    uint32_t hash = 5381;
    for (const char *c = name; *c; c++)
        hash = hash * 33 + (unsigned char)*c;

    const uint32_t *header = tables->gnu_hash;
    const uint32_t *buckets = header + 4 + header[2] * (sizeof(ElfW(Addr)) / sizeof *header);
    const uint32_t *chains = buckets + header[0];
    for (uint32_t index = buckets[hash % header[0]]; index != 0; index++) {
        uint32_t link = chains[index - header[1]];
        if ((link | 1) == (hash | 1) && defines(tables, index, name))
            return index;
        if (link & 1)
            break;
    }
    return 0;
}

static void *symbol_in(const struct link_map *object, const char *name)
{
    struct tables tables = tables_of(object);
    if (!tables.symbols || !tables.names)
        return NULL;

    uint32_t index = tables.gnu_hash ? search_gnu_hash(&tables, name) : 0;
    if (!tables.gnu_hash && tables.sysv_hash) {
        index = tables.sysv_hash[1] - 1;
        while (index != 0 && !defines(&tables, index, name))
            index--;
    }
    if (index == 0)
        return NULL;
    void *address = (void *)(object->l_addr + tables.symbols[index].st_value);
    if (ELF32_ST_TYPE(tables.symbols[index].st_info) == STT_GNU_IFUNC)
        return ((void *(*)(void))address)();
    return address;
}

static const struct link_map *first_object(void)
{
    const ElfW(Phdr) *headers = (void *)getauxval(AT_PHDR);
    size_t count = headers ? getauxval(AT_PHNUM) : 0;
    ElfW(Addr) bias = 0;
    for (size_t i = 0; i < count; i++) {
        if (headers[i].p_type == PT_PHDR)
            bias = (ElfW(Addr))headers - headers[i].p_vaddr;
        if (headers[i].p_type != PT_DYNAMIC)
            continue;
        for (const ElfW(Dyn) *entry = (void *)(bias + headers[i].p_vaddr); entry->d_tag; entry++) {
            if (entry->d_tag == DT_DEBUG && entry->d_un.d_ptr)
                return ((struct r_debug *)entry->d_un.d_ptr)->r_map;
        }
    }
    return NULL;
}

// NOLINTEND(performance-no-int-to-ptr)

static const struct link_map *libc_object(void)
{
    static _Atomic(const struct link_map *) known;
    const struct link_map *object = PEEK(known);
    if (!object) {
        object = first_object();
        while (object && !symbol_in(object, "__libc_current_sigrtmin"))
            object = object->l_next;
        POKE(known, object);
    }
    return object;
}

/* NULL when this library comes after the C library, and so intercepts nothing. */
static const struct link_map *own_object(void)
{
    const struct link_map *object = libc_object();
    while (object && object->l_ld != _DYNAMIC)
        object = object->l_prev;
    return object;
}

static bool is_a_copy(const struct link_map *object)
{
    return symbol_in(object, "mandlock_version");
}

bool symbol_has_earlier_copy(void)
{
    const struct link_map *object = own_object();
    while (object && object->l_prev && !is_a_copy(object->l_prev))
        object = object->l_prev;
    return object && object->l_prev;
}

void *symbol_in_libc(const char *name)
{
    const struct link_map *libc = libc_object();
    return libc ? symbol_in(libc, name) : dlsym(RTLD_NEXT, name);
}

void *symbol_in_loader(const char *name)
{
    void *address = NULL;
    for (const struct link_map *object = libc_object(); object && !address; object = object->l_next)
        address = symbol_in(object, name);
    return address;
}

const char *symbol_own_path(void)
{
    const struct link_map *object = own_object();
    return object ? object->l_name : NULL;
}

static long missing_function(void)
{
    errno = ENOSYS;
    return -1;
}

static void *remember(_Atomic(void *) *cache, void *address, const char *name)
{
    /* Before glibc 2.34, some calls live in libraries that follow it. */
    if (!address) {
        int saved_errno = errno;
        address = dlsym(RTLD_NEXT, name);
        errno = saved_errno;
    }
    if (!address)
        address = (void *)missing_function;
    POKE(*cache, address);
    return address;
}

void *symbol_resolve_next(_Atomic(void *) *cache, const char *name)
{
    const struct link_map *libc = libc_object();
    const struct link_map *own = own_object();
    void *address = NULL;
    for (const struct link_map *next = own ? own->l_next : libc; next != libc && !address;
         next = next->l_next)
        address = is_a_copy(next) ? NULL : symbol_in(next, name);
    return remember(cache, address ? address : symbol_in_libc(name), name);
}

void *symbol_resolve_libc(_Atomic(void *) *cache, const char *name)
{
    return remember(cache, symbol_in_libc(name), name);
}
