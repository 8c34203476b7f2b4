#include "hostile/hostile.h"

#include <inttypes.h>

#define BATCH 500

struct puppet *hostile(const char *settings)
{
    struct puppet *who = puppet_as(.binary = HOSTILE_PUPPET, .settings = settings);
    ok(who, "open data data O_RDWR");
    return who;
}

uint64_t rounds(uint64_t in_ci)
{
    return getenv("TEST_ROUNDS") ? trial_number("TEST_ROUNDS") : trial_rounds(in_ci);
}

void run_many(struct puppet *who, const char *loop, uint64_t count, const char *command)
{
    for (uint64_t batch; count > 0; count -= batch) {
        batch = count < BATCH ? count : BATCH;
        ok(who, "%s %" PRIu64 " %s", loop, batch, command);
    }
}

void holds_off_at(struct place place, struct puppet *holder, struct puppet *reader)
{
    static unsigned serial;
    const char *news = text_of("%04u", ++serial % 10000);
    puppet_expect(place, begin(holder, "lockf data F_TLOCK 900 4"), 0, NULL);
    puppet_waits(place, begin(reader, "pread data 900 4"));
    puppet_expect(place, begin(holder, "pwrite data 900 %s", news), 0, NULL);
    puppet_expect(place, begin(holder, "lockf data F_ULOCK 900 4"), 0, NULL);
    puppet_expect(place, reader, 0, news);
}

void skip_if_forbidden(struct puppet *who)
{
    int error = outcome_of(who).error;
    if (error == EPERM || error == EACCES || error == EROFS)
        skip();
    assert_int_equal(error, 0);
}
