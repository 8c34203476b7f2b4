/* Preloaded behind the library. It shows the count that sendfile gets, and stops just before it. */
#include <dlfcn.h>
#include <signal.h>
#include <stdio.h>
#include <sys/sendfile.h>

ssize_t sendfile64(int out, int in, off64_t *position, size_t count)
{
    FILE *shown = fopen("count", "w");
    if (!shown || fprintf(shown, "%zu", count) < 0 || fclose(shown) != 0)
        return -1;
    raise(SIGSTOP);
    ssize_t (*next)(int, int, off64_t *, size_t) = dlsym(RTLD_NEXT, "sendfile64");
    return next(out, in, position, count);
}
