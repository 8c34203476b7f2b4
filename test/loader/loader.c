/*
 * Usage: loader HOW FUNCTION. Calls a function of the plug-in, or for "libc" and "version" writes
 * by the C library's own handle. Exits with the errno. Only its RUNPATH leads to the plug-in.
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define PLUG_IN "libplug-in.so"
#define BROKEN 200

/* More than the loader has, so that each must be given back. */
#define NAMESPACES_USED 20

#ifdef __x86_64__
#define FIRST_VERSION "GLIBC_2.2.5"
#elif defined(__i386__)
#define FIRST_VERSION "GLIBC_2.0"
#else
#define FIRST_VERSION "GLIBC_2.17"
#endif

static int broken(void)
{
    fprintf(stderr, "%s\n", dlerror());
    return BROKEN;
}

static int call(void *handle, const char *name)
{
    int (*function)(void) = handle ? (int (*)(void))dlsym(handle, name) : NULL;
    return function ? function() : broken();
}

static int write_with(void *function)
{
    if (!function)
        return broken();
    return ((__typeof__(write) *)function)(open("data", O_WRONLY), "X", 1) == 1 ? 0 : errno;
}

/* The last namespace has a lower number than one that has been closed. */
static int call_in_many_namespaces(const char *name)
{
    void *first = dlmopen(LM_ID_NEWLM, PLUG_IN, RTLD_NOW);
    int result = call(first, name);
    for (int i = 0; i < NAMESPACES_USED && result != BROKEN; i++) {
        void *handle = dlmopen(LM_ID_NEWLM, PLUG_IN, RTLD_NOW);
        result = call(handle, name) == result && dlclose(handle) == 0 ? result : BROKEN;
    }
    return call(first, name) == result ? result : BROKEN;
}

int main(int argc, char **argv)
{
    if (argc != 3)
        return BROKEN;
    const char *how = argv[1];
    int binding = strstr(how, "lazy") ? RTLD_LAZY : RTLD_NOW;
    if (strstr(how, "locked") && lockf(open("data", O_WRONLY), F_TLOCK, 0) != 0)
        return BROKEN;
    if (strstr(how, "deep"))
        return call(dlopen(PLUG_IN, binding | RTLD_DEEPBIND), argv[2]);
    if (strstr(how, "namespace"))
        return call(dlmopen(LM_ID_NEWLM, PLUG_IN, binding), argv[2]);
    if (strstr(how, "many"))
        return call_in_many_namespaces(argv[2]);
    if (strstr(how, "libc"))
        return write_with(dlsym(dlopen("libc.so.6", binding), argv[2]));
    if (strstr(how, "version"))
        return write_with(dlvsym(dlopen(PLUG_IN, binding), argv[2], FIRST_VERSION));
    return call(dlopen(PLUG_IN, binding), argv[2]);
}
