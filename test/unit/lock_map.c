/* The private map of a file's locks never hides one, and answers for every record of a file. */
#include "fixture.h"
#include "unit.h"

#include "registry/lock_map.h"
#include "support/trial.h"

#define LOCKS 200

static uint64_t word_now(void)
{
    return atomic_load(bucket_word(file_number(0)));
}

static bool is_clear(int file, struct range range)
{
    return lock_map_is_clear(bucket_of(file_number(0)), word_now(), file_number(file), range);
}

static void search_often(void)
{
    for (int i = 0; i < 2 * LOCKS; i++)
        lock_map_note_search(bucket_of(file_number(0)), word_now(), file_number(0));
}

static void hold(int owner, int file, struct range range)
{
    struct lock lock = record_lock(owner, range, STRENGTH_SHARED);
    lock.file = file_number(file);
    assert_int_equal(take(owner, &lock), 0);
}

static bool is_locked(struct range range)
{
    struct query query = {.file = file_number(0), .range = range, .theirs = CLASSES_ALL};
    return tree_find(&query, &(struct lock){0}) != 0;
}

static struct range record(int number)
{
    return range_of_transfer(33 + INT64_C(100) * number, 100);
}

static void records_of_any_size_are_told_apart_until_a_change(void **state)
{
    (void)state;
    for (int i = 0; i < LOCKS; i++) {
        hold(0, 0, record(2 * i));
        hold(0, 1, record(2 * i + 1));
    }
    assert_false(is_clear(0, record(1)));
    search_often();
    for (int i = 0; i < 2 * LOCKS; i++)
        assert_int_equal(is_clear(0, record(i)), i % 2);
    assert_true(is_clear(0, (struct range){0, 32}));
    assert_false(is_clear(1, record(1)));

    hold(1, 0, record(1));
    assert_false(is_clear(0, record(1)));
}

static void no_lock_is_hidden(void **state)
{
    (void)state;
    struct dice dice = trial_dice(0);
    uint64_t answers = 0;
    for (uint64_t round = trial_rounds(100); round > 0; round--) {
        int64_t unit = INT64_C(1) << roll(&dice, 44);
        int span = 1 << (9 + roll(&dice, 10));
        int longest = 1 + span / (LOCKS << roll(&dice, 3));
        for (int i = 0; i < LOCKS; i++) {
            int64_t start = roll(&dice, span) * unit + !roll(&dice, 1000);
            int length = 1 + roll(&dice, roll(&dice, 100) ? longest : 50 * longest);
            hold(roll(&dice, OWNERS), !roll(&dice, 10),
                 range_of_transfer(start, roll(&dice, 500) ? length * unit : RANGE_MAX));
        }
        search_often();
        for (int i = 0; i < 1000; i++) {
            int64_t start = (1 + roll(&dice, span + 10)) * unit - roll(&dice, 2);
            int length = 1 + roll(&dice, roll(&dice, 4) ? 2 : 300);
            struct range range = range_of_transfer(start, length * unit + roll(&dice, 2));
            answers += is_clear(0, range);
            assert_false(is_clear(0, range) && is_locked(range));
        }
        for (int i = 0; i < 2 * OWNERS; i++) {
            struct lock all = record_lock(i / 2, RANGE_WHOLE, STRENGTH_SHARED);
            all.file = file_number(i % 2);
            assert_int_equal(give_up(i / 2, &all), 0);
        }
    }
    assert_true(answers > trial_rounds(100) * 100);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_REGISTRY(records_of_any_size_are_told_apart_until_a_change),
        WITH_REGISTRY(no_lock_is_hidden),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
