#ifndef MANDLOCK_TEST_FUZZ_H
#define MANDLOCK_TEST_FUZZ_H

#include <stdint.h>
#include <stdlib.h>

#define REQUIRE(condition) ((condition) ? (void)0 : abort())

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

#endif
