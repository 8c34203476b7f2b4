#include "preload/io/map.h"

#include "access/mappings.h"
#include "access/read_mapping.h"
#include "preload/wrap.h"
#include "sys/memory.h"

#include <sys/mman.h>

#define REMAP_KEEPS_OLD 4

static bool is_allowed_by_mode(int fd, int protection)
{
    struct identity identity;
    return descriptor_identify(fd, &identity) == 0 && identity.state & FD_READABLE &&
           (identity.state & FD_WRITABLE || !(protection & PROT_WRITE));
}

static NEVER_INLINE void *map_as_read(mmap_function *real, void *address, size_t size,
                                      int protection, int flags, int fd, int64_t position)
{
    struct operand operand;
    bool reads =
        read_mapping_operand(&this_thread, size, protection, flags, fd, position, &operand);
    int error = is_registry_descriptor(fd) ? -EBADF
                : reads                    ? access_begin(&this_thread, &operand, 1)
                                           : 0;
    if (error) {
        errno = -error;
        return MAP_FAILED;
    }
    void *mapped = real(address, size, protection, flags, fd, position);
    if (reads)
        access_end(&operand, 1, 0);
    return mapped;
}

void *map_checked(mmap_function *real, void *address, size_t size, int protection, int flags,
                  int fd, int64_t position)
{
    struct mapping_attempt attempt = {0};
    if (flags & MAP_SHARED && !(flags & MAP_ANONYMOUS) && size > 0 &&
        is_allowed_by_mode(fd, protection)) {
        int error = mapping_begin(&attempt, fd);
        if (error) {
            errno = -error;
            return MAP_FAILED;
        }
    }
    void *mapped = flags & MAP_ANONYMOUS
                       ? real(address, size, protection, flags, fd, position)
                       : map_as_read(real, address, size, protection, flags, fd, position);
    if (flags & MAP_FIXED)
        memory_protection_changed();
    if (mapped != MAP_FAILED && flags & MAP_FIXED && PEEK(mapping_count))
        mappings_removed(mapped, size);
    mapping_end(&attempt, mapped == MAP_FAILED ? NULL : mapped, size);
    return mapped;
}

int unmap_checked(int (*real)(void *address, size_t size), void *address, size_t size)
{
    int result = real(address, size);
    memory_protection_changed();
    if (result == 0 && UNLIKELY(PEEK(mapping_count)))
        mappings_removed(address, size);
    return result;
}

void *remap_checked(mremap_function *real, void *address, size_t old_size, size_t new_size,
                    int flags, void *target)
{
    void *moved = real(address, old_size, new_size, flags, target);
    memory_protection_changed();
    if (moved != MAP_FAILED && UNLIKELY(PEEK(mapping_count)))
        mapping_moved(address, old_size, moved, new_size, flags & REMAP_KEEPS_OLD || old_size == 0);
    return moved;
}

WRAP(void *, mmap64,
     (void *address, size_t size, int protection, int flags, int fd, int64_t position))
{
    return map_checked(REAL64(mmap), address, size, protection, flags, fd, position);
}

#if HAS_NARROW_OFFSETS
WRAP_NARROW(void *, mmap, mmap64,
            (void *address, size_t size, int protection, int flags, int fd, plain_offset position))
{
    return wrap_mmap64(address, size, protection, flags, fd, (uint32_t)position);
}
#else
ALIAS(mmap, mmap64);
#endif

WRAP(int, munmap, (void *address, size_t size))
{
    return unmap_checked(REAL(munmap), address, size);
}

WRAP(void *, mremap, (void *address, size_t old_size, size_t new_size, int flags, ...))
{
    void *target = flags & (MREMAP_FIXED | REMAP_KEEPS_OLD) ? NEXT_ARGUMENT(flags, void *) : NULL;
    return remap_checked(REAL(mremap), address, old_size, new_size, flags, target);
}
