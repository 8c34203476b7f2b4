#include "own_lock.h"

#include "environment.h"
#include "process/config.h"
#include "process/request.h"
#include "process/self.h"

bool own_lock_start(void)
{
    struct settings settings = environment_settings();
    settings.only = NULL;
    config_start_with(&settings);
    return self_attach();
}

int own_lock_set(int fd, struct range range, enum strength strength, int64_t patience)
{
    struct identity identity;
    int error = descriptor_identify(fd, &identity);
    return error ? error
                 : request_apply(&(struct request){.fd = fd,
                                                   .identity = &identity,
                                                   .range = range,
                                                   .kind = KIND_RECORD,
                                                   .strength = strength,
                                                   .enforcement = ENFORCED_ALWAYS,
                                                   .patience = patience});
}
