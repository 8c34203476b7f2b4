/* Of a crowd of sleepers, only two keep checking on the holder. The rest lose nothing by that. */
#include "rivals.h"

#include "registry/layout.h"

#include <stddef.h>
#include <unistd.h>

#define CROWD 6

struct crowd {
    struct puppet *holder, *sleepers[CROWD];
};

static int seats_taken(void)
{
    uint64_t seats[LOOKOUT_SEATS];
    int fd = open("registry/registry", O_RDONLY);
    assert_int_equal(pread(fd, seats, sizeof seats, offsetof(struct registry_file, lookouts)),
                     sizeof seats);
    close(fd);
    int count = 0;
    for (size_t i = 0; i < COUNT(seats); i++)
        count += seats[i] != 0;
    return count;
}

/* The first two become the lookouts. */
static struct crowd gather(const char *lock)
{
    set_mode("data", MARKED);
    struct crowd crowd = {.holder = hostile(NULL)};
    ok(crowd.holder, "%s", lock);
    for (int i = 0; i < CROWD; i++) {
        crowd.sleepers[i] = hostile(NULL);
        waits(crowd.sleepers[i], "pread data 0 1");
        for (int64_t began = clock_ms(); seats_taken() < (i < 2 ? i + 1 : 2);)
            assert_true(still_patient(began));
    }
    assert_int_equal(seats_taken(), 2);
    return crowd;
}

static void resume_from(const struct crowd *crowd, int first)
{
    for (int i = first; i < CROWD; i++)
        resumes(crowd->sleepers[i]);
}

TEST(all_wake_when_the_holder_dies)
{
    struct crowd crowd = gather(*state);
    killed(crowd.holder);
    resume_from(&crowd, 0);
    assert_int_equal(seats_taken(), 0);
}

TEST(so_they_do_if_both_lookouts_were_killed_first)
{
    struct crowd crowd = gather(*state);
    killed(crowd.sleepers[0]);
    killed(crowd.sleepers[1]);
    killed(crowd.holder);
    resume_from(&crowd, 2);
}

TEST(all_wake_when_the_mark_is_taken_off)
{
    struct crowd crowd = gather("flock data LOCK_EX");
    set_mode("data", PLAIN);
    resume_from(&crowd, 0);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        WITH(all_wake_when_the_holder_dies, "lockf data F_LOCK 0 0"),
        WITH(all_wake_when_the_holder_dies, "flock data LOCK_EX"),
        WITH(so_they_do_if_both_lookouts_were_killed_first, "lockf data F_LOCK 0 0"),
        WITH(so_they_do_if_both_lookouts_were_killed_first, "flock data LOCK_EX"),
        SCENARIO(all_wake_when_the_mark_is_taken_off),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
