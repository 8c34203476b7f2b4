#include "sys/jump.h"

#include "sys/symbols.h"

/* glibc stores the pointer XORed with a per-process guard, then rotated on x86. musl stores it as
 * is. */
uintptr_t jump_target(const void *buffer)
{
    const uintptr_t *saved = buffer;
#if defined(__x86_64__) && defined(__GLIBC__)
    uintptr_t guard;
    __asm__("mov %%fs:0x30, %0" : "=r"(guard));
    return (saved[6] >> 17 | saved[6] << 47) ^ guard;
#elif defined(__i386__) && defined(__GLIBC__)
    uintptr_t guard;
    __asm__("mov %%gs:0x18, %0" : "=r"(guard));
    return (saved[4] >> 9 | saved[4] << 23) ^ guard;
#elif defined(__aarch64__) && defined(__GLIBC__)
    const uintptr_t *guard = symbol_in_loader("__pointer_chk_guard");
    return guard ? saved[13] ^ *guard : UINTPTR_MAX;
#elif defined(__x86_64__)
    return saved[6];
#else
    (void)saved;
    return UINTPTR_MAX;
#endif
}
