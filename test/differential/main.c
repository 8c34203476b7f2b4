/*
 * Random programs, on plain Linux and under mandlock. Each lock call must end alike in both, and a
 * transfer must be stopped exactly when the model says so.
 *
 *     differential [FIRST [LAST]]     only the programs with these numbers
 */
#include "generate.h"
#include "play.h"
#include "shrink.h"
#include "support/scene.h"
#include "support/trial.h"
#include "words.h"

#include <inttypes.h>

#define PROGRAMS_IN_CI 40

static uint64_t current, last;
static struct steps steps;

static void show_program(const char *state)
{
    printf("TEST_SEED=%" PRIu64 ", program %" PRIu64 ", %s:\n", trial_number("TEST_SEED"), current,
           state);
    show_steps(&steps);
}

static void random_programs_end_alike(void **state)
{
    (void)state;
    for (; current <= last; current++) {
        struct difference difference;
        generate(current, &steps);
        if (plays_alike(&steps, PATIENCE_MS, &difference))
            continue;
        shrink(&steps, &difference);
        show_program("shrunk");
        printf("%s\n", difference.details);
        fail();
    }
}

/* The harness fails a test by itself when, for one, a fork or an exec never ends. */
static int show_abandoned_program(void **state)
{
    (void)state;
    if (abandon_play())
        show_program("not played to its end");
    return 0;
}

static uint64_t program_number(const char *text)
{
    char *end;
    long long number = strtoll(text, &end, 10);
    if (*end || number < 1) {
        fprintf(stderr, "\"%s\" is no program's number. Usage: differential [FIRST [LAST]]\n",
                text);
        exit(2);
    }
    return (uint64_t)number;
}

int main(int argc, char **argv)
{
    current = argc > 1 ? program_number(argv[1]) : 1;
    last = argc > 1 ? program_number(argv[argc - 1]) : trial_rounds(PROGRAMS_IN_CI);
    setlinebuf(stdout);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(random_programs_end_alike, show_abandoned_program),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
