/* Stands in for the calls that glibc added later. Like those, they get past every wrapper. */
#include <dlfcn.h>
#include <spawn.h>

#if !__GLIBC_PREREQ(2, 39)
#define SPAWNS(name, like)                                                                         \
    int name(int *child, const char *path, const posix_spawn_file_actions_t *actions,              \
             const posix_spawnattr_t *attributes, char *const *arguments,                          \
             char *const *environment)                                                             \
    {                                                                                              \
        __typeof__(like) *real = dlsym(RTLD_NEXT, #like);                                          \
        return real(child, path, actions, attributes, arguments, environment);                     \
    }

SPAWNS(pidfd_spawn, posix_spawn)
SPAWNS(pidfd_spawnp, posix_spawnp)
#endif

#if !__GLIBC_PREREQ(2, 43)
int openat2(int directory, const char *path, const void *how, size_t size)
{
    enum {
        OPENAT2 = 437
    };
    long (*real)(long number, ...) = dlsym(RTLD_NEXT, "syscall");
    return (int)real(OPENAT2, directory, path, how, size);
}
#endif
