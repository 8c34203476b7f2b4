#include "rivals.h"

#include <poll.h>

const struct lock flocks = {"flock", "LOCK_SH", "LOCK_EX", "LOCK_UN", "LOCK_EX|LOCK_NB"};
const struct lock ofd_locks = {"fcntl", "F_OFD_SETLKW F_RDLCK 0 100", "F_OFD_SETLKW F_WRLCK 0 100",
                               "F_OFD_SETLK F_UNLCK 0 100", "F_OFD_SETLK F_WRLCK 0 100"};

struct puppet *impatient(const char *settings)
{
    struct puppet *who = hostile(settings);
    ok(who, "setfl data O_NONBLOCK");
    return who;
}

bool has_returned_at(struct place place, struct puppet *who)
{
    int64_t began = clock_ms();
    do {
        /* In this order: a puppet that sleeps before it has answered is inside the call. */
        bool asleep = thread_state(who->tid) == 'S';
        if (poll(&(struct pollfd){.fd = who->channel, .events = POLLIN}, 1, 0) == 1)
            return true;
        if (asleep)
            return false;
    } while (still_patient(began));
    fail_at(place, "`%s` neither returned nor slept", who->command);
}

struct puppet *first_to_return(struct puppet *one, struct puppet *other)
{
    struct pollfd channels[] = {{.fd = one->channel, .events = POLLIN},
                                {.fd = other->channel, .events = POLLIN}};
    if (poll(channels, COUNT(channels), PATIENCE_MS) < 1)
        fail_at(HERE, "neither `%s` nor `%s` returned", one->command, other->command);
    return channels[0].revents ? one : other;
}
