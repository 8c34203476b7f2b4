/* Mapping calls. Results are the real call's, with errno set. */
#ifndef MANDLOCK_PRELOAD_IO_MAP_H
#define MANDLOCK_PRELOAD_IO_MAP_H

#include <stddef.h>
#include <stdint.h>

typedef void *mmap_function(void *address, size_t size, int protection, int flags, int fd,
                            int64_t position);
typedef void *mremap_function(void *address, size_t old_size, size_t new_size, int flags, ...);

void *map_checked(mmap_function *real, void *address, size_t size, int protection, int flags,
                  int fd, int64_t position);
int unmap_checked(int (*real)(void *address, size_t size), void *address, size_t size);
void *remap_checked(mremap_function *real, void *address, size_t old_size, size_t new_size,
                    int flags, void *target);

#endif
