/* What happens when the library is loaded. No wrapper depends on it having happened. */
#include "preload/processes/fork.h"
#include "preload/stdio/hooks.h"
#include "preload/wrap.h"
#include "process/startup.h"

#include <mandlock/mandlock.h>
#include <pthread.h>

__attribute__((constructor)) static void start(void)
{
    if (symbol_has_earlier_copy())
        return;
    int saved_errno = errno;
    process_settings();
    streams_are_hooked();
    calls_prepare();
    pthread_atfork(descriptors_become_shared, NULL, fork_begin_child);
    errno = saved_errno;
}

EXPORT const char *mandlock_version(void)
{
    return MANDLOCK_VERSION;
}

/* AddressSanitizer refuses to start behind another preload unless it is told this. */
WRAP(const char *, __asan_default_options, (void))
{
    return "verify_asan_link_order=0";
}
