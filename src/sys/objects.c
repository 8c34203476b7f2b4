#include "sys/objects.h"

#include "sys/compiler.h"
#include "sys/libc.h"

#include <elf.h>
#include <stddef.h>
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
    const ElfW(Verdef) * version_definitions;
    const uint32_t *gnu_hash;
    const uint32_t *sysv_hash;
    size_t soname; /* an offset in `names`; 0 is the empty name */
};

static struct tables tables_of(const struct link_map *object)
{
    struct tables tables = {0};
    for (const ElfW(Dyn) *entry = object->l_ld; entry && entry->d_tag != DT_NULL; entry++) {
        /* glibc relocates most of these entries in place; musl none. */
        ElfW(Addr) value = entry->d_un.d_ptr;
        const void *address = (void *)(value < object->l_addr ? value + object->l_addr : value);
        if (entry->d_tag == DT_SYMTAB)
            tables.symbols = address;
        else if (entry->d_tag == DT_STRTAB)
            tables.names = address;
        else if (entry->d_tag == DT_VERSYM)
            tables.versions = address;
        else if (entry->d_tag == DT_VERDEF)
            tables.version_definitions = address;
        else if (entry->d_tag == DT_SONAME)
            tables.soname = value;
        else if (entry->d_tag == DT_GNU_HASH)
            tables.gnu_hash = address;
        else if (entry->d_tag == DT_HASH)
            tables.sysv_hash = address;
    }
    return tables;
}

/* Not strcmp: a sanitizer intercepts that, and may be the one that is starting up. */
static bool is_named(const struct tables *tables, size_t offset, const char *name)
{
    for (const char *found = tables->names + offset; *found == *name; found++, name++) {
        if (*name == '\0')
            return true;
    }
    return false;
}

static bool has_version(const struct tables *tables, uint32_t index, const char *version)
{
    unsigned number = tables->versions ? tables->versions[index] : 0;
    if (!version)
        return !(number & VERSION_IS_OLD);
    const char *at = (const char *)tables->version_definitions;
    while (at) {
        const ElfW(Verdef) *definition = (const void *)at;
        const ElfW(Verdaux) *first_name = (const void *)(at + definition->vd_aux);
        if (definition->vd_ndx == number % VERSION_IS_OLD)
            return is_named(tables, first_name->vda_name, version);
        at = definition->vd_next ? at + definition->vd_next : NULL;
    }
    return false;
}

static bool defines(const struct tables *tables, uint32_t index, const char *name,
                    const char *version)
{
    const ElfW(Sym) *symbol = &tables->symbols[index];
    return symbol->st_shndx != SHN_UNDEF && is_named(tables, symbol->st_name, name) &&
           has_version(tables, index, version);
}

static uint32_t search_gnu_hash(const struct tables *tables, const char *name, const char *version)
{
    uint32_t hash = 5381;
    for (const char *c = name; *c; c++)
        hash = hash * 33 + (unsigned char)*c;

    const uint32_t *header = tables->gnu_hash;
    const uint32_t *buckets = header + 4 + header[2] * (sizeof(ElfW(Addr)) / sizeof *header);
    const uint32_t *chains = buckets + header[0];
    for (uint32_t index = buckets[hash % header[0]]; index != 0; index++) {
        uint32_t link = chains[index - header[1]];
        if ((link | 1) == (hash | 1) && defines(tables, index, name, version))
            return index;
        if (link & 1)
            break;
    }
    return 0;
}

void *object_symbol(const struct link_map *object, const char *name, const char *version)
{
    struct tables tables = tables_of(object);
    if (!tables.symbols || !tables.names)
        return NULL;

    uint32_t index = tables.gnu_hash ? search_gnu_hash(&tables, name, version) : 0;
    if (!tables.gnu_hash && tables.sysv_hash) {
        index = tables.sysv_hash[1] - 1;
        while (index != 0 && !defines(&tables, index, name, version))
            index--;
    }
    if (index == 0)
        return NULL;
    void *address = (void *)(object->l_addr + tables.symbols[index].st_value);
    if (ELF32_ST_TYPE(tables.symbols[index].st_info) == STT_GNU_IFUNC)
        return ((void *(*)(void))address)();
    return address;
}

const struct link_map *object_first(void)
{
    /* When musl's loader is run as a command, the headers below are its own. */
    if (libc_is_musl())
        return musl_debug_address->r_map;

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

/* Not by a function that it defines: libpthread or another preload may define that too. */
static bool is_libc(const struct link_map *object)
{
    if (libc_is_musl())
        return object_symbol(object, "_dlstart", NULL);
    struct tables tables = tables_of(object);
    return tables.names && is_named(&tables, tables.soname, "libc.so.6");
}

const struct link_map *object_of_libc(void)
{
    static _Atomic(const struct link_map *) known;
    const struct link_map *object = PEEK(known);
    if (!object) {
        object = object_first();
        while (object && !is_libc(object))
            object = object->l_next;
        POKE(known, object);
    }
    return object;
}

const struct link_map *object_of_self(void)
{
    const struct link_map *object = object_of_libc();
    while (object && object->l_ld != _DYNAMIC)
        object = object->l_prev;
    return object;
}
