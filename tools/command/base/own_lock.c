#include "base/own_lock.h"

#include "base/environment.h"
#include "locks/request.h"
#include "process/membership.h"
#include "process/startup.h"

bool own_lock_start(void)
{
    struct settings settings = environment_settings();
    settings.only = NULL;
    startup_with(&settings);
    return membership_attach();
}

int own_lock_set(int fd, struct range range, enum strength strength, int64_t patience)
{
    struct identity identity;
    int error = descriptor_identify(fd, &identity);
    return error ? error
                 : request_apply(&this_thread, &(struct request){.fd = fd,
                                                                 .identity = &identity,
                                                                 .range = range,
                                                                 .kind = KIND_RECORD,
                                                                 .strength = strength,
                                                                 .enforcement = ENFORCED_ALWAYS,
                                                                 .patience = patience});
}
