/* The length of a scattered transfer. */
#ifndef MANDLOCK_PRELOAD_IO_VECTOR_H
#define MANDLOCK_PRELOAD_IO_VECTOR_H

#include <stdint.h>
#include <sys/uio.h>

/* 0, which never waits, if the kernel will reject the vector. */
uint64_t vector_length(int fd, const struct iovec *vector, int count);

#endif
