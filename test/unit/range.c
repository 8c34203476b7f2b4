#include "unit.h"

#include "rules/range.h"

#include <errno.h>

#define MAX RANGE_MAX

static void assert_range(struct range range, int64_t start, int64_t end)
{
    assert_int_equal(range.start, start);
    assert_int_equal(range.end, end);
}

static void requests_become_inclusive_ranges(void **state)
{
    (void)state;
    static const struct {
        int64_t base, offset, length, start, end;
    } rows[] = {
        {0, 0, 1, 0, 0},       {100, 10, 5, 110, 114},
        {100, -100, 5, 0, 4},  {100, 0, 0, 100, MAX},
        {100, 0, -1, 99, 99},  {100, 0, -100, 0, 99},
        {0, MAX, 1, MAX, MAX}, {0, MAX, 0, MAX, MAX},
        {1, 0, MAX, 1, MAX},   {0, MAX, -MAX, 0, MAX - 1},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct range range = {0};
        assert_int_equal(range_of_request(rows[i].base, rows[i].offset, rows[i].length, &range), 0);
        assert_range(range, rows[i].start, rows[i].end);
    }
}

static void impossible_requests_are_refused(void **state)
{
    (void)state;
    static const struct {
        int64_t base, offset, length;
        int error;
    } rows[] = {
        {0, -1, 1, EINVAL},        {0, 0, -1, EINVAL},          {100, 0, -101, EINVAL},
        {0, INT64_MIN, 0, EINVAL}, {MAX, 0, INT64_MIN, EINVAL}, {1, MAX, 1, EOVERFLOW},
        {0, MAX, 2, EOVERFLOW},    {2, 0, MAX, EOVERFLOW},      {MAX, MAX, -MAX, EOVERFLOW},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct range range = {7, 8};
        assert_int_equal(range_of_request(rows[i].base, rows[i].offset, rows[i].length, &range),
                         -rows[i].error);
        assert_range(range, 7, 8);
    }
}

static void a_transfer_stops_at_the_last_possible_byte(void **state)
{
    (void)state;
    assert_range(range_of_transfer(10, 1), 10, 10);
    assert_range(range_of_transfer(MAX - 2, 2), MAX - 2, MAX - 1);
    assert_range(range_of_transfer(MAX - 2, 4), MAX - 2, MAX);
    assert_range(range_of_transfer(10, UINT64_MAX), 10, MAX);
}

static void neighbours_touch_but_do_not_overlap(void **state)
{
    (void)state;
    struct range low = {0, 9}, high = {10, MAX};
    assert_false(range_overlaps(low, high) || range_overlaps(high, low));
    assert_true(range_overlaps(range_with_neighbours(low), high));
    assert_range(range_with_neighbours(low), 0, 10);
    assert_range(range_with_neighbours(high), 9, MAX);
    assert_range(range_intersection((struct range){5, 20}, high), 10, 20);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(requests_become_inclusive_ranges),
        cmocka_unit_test(impossible_requests_are_refused),
        cmocka_unit_test(a_transfer_stops_at_the_last_possible_byte),
        cmocka_unit_test(neighbours_touch_but_do_not_overlap),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
