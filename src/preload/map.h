/* Mapping calls. Results are the real call's, with errno set. */
#ifndef MANDLOCK_PRELOAD_MAP_H
#define MANDLOCK_PRELOAD_MAP_H

#include <stddef.h>
#include <stdint.h>

typedef void *mmap_function(void *address, size_t size, int protection, int flags, int fd,
                            int64_t position);
typedef void *mremap_function(void *address, size_t old_size, size_t new_size, int flags, ...);

void *map_gated(mmap_function *real, void *address, size_t size, int protection, int flags, int fd,
                int64_t position);
int unmap_gated(int (*real)(void *address, size_t size), void *address, size_t size);
void *remap_gated(mremap_function *real, void *address, size_t old_size, size_t new_size, int flags,
                  void *target);

#endif
