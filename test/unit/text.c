#include "unit.h"

#include "sys/text.h"

#include <stdlib.h>
#include <string.h>

#define BAD "\\ufffd"

static void quoted_text_is_json_and_safe_on_a_terminal(void **state)
{
    (void)state;
    static const char *const rows[][2] = {
        {"", "\"\""},
        {"a \"b\" \\", "\"a \\\"b\\\" \\\\\""},
        {"\n\033[2J\177", "\"\\u000a\\u001b[2J\\u007f\""},
        {"\xc2\x9b", "\"\\u009b\""}, /* the one-character form of ESC [ */
        {"\xc3\xa9\xe2\x82\xac\xf0\x9f\x94\x92", "\"\xc3\xa9\xe2\x82\xac\xf0\x9f\x94\x92\""},
        {"\x80z\xff", "\"" BAD "z" BAD "\""},
        {"\xe2\x82", "\"" BAD BAD "\""},                 /* cut short */
        {"\xc0\xa2", "\"" BAD BAD "\""},                 /* an overlong quotation mark */
        {"\xed\xa0\x80", "\"" BAD BAD BAD "\""},         /* a surrogate */
        {"\xf4\x90\x80\x80", "\"" BAD BAD BAD BAD "\""}, /* past U+10FFFF */
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        char bytes[64];
        struct text text = text_in(bytes, sizeof bytes);
        text_add_quoted(&text, rows[i][0]);
        assert_string_equal(bytes, rows[i][1]);
    }
}

static void what_does_not_fit_is_cut(void **state)
{
    (void)state;
    static const char whole[] = "\"a\\u000a\"-9223372036854775808 0 18446744073709551615";
    for (size_t capacity = 1; capacity <= sizeof whole; capacity++) {
        struct text text = text_in(malloc(capacity), capacity);
        text_add_quoted(&text, "a\n");
        text_add_number(&text, INT64_MIN);
        text_add(&text, " ");
        text_add_number(&text, 0);
        text_add(&text, " ");
        text_add_unsigned(&text, UINT64_MAX);
        assert_int_equal(strlen(text.bytes), capacity - 1);
        assert_int_equal(strncmp(text.bytes, whole, capacity - 1), 0);
        assert_int_equal(text.cut, capacity < sizeof whole);
        free(text.bytes);
    }
}

static void numbers_and_prefixes_are_stepped_over(void **state)
{
    (void)state;
    const char *cursor = text_after("pos:4294967296,", "pos:");
    uint64_t number;
    assert_true(text_read_number(&cursor, &number));
    assert_int_equal(number, UINT64_C(1) << 32);
    assert_false(text_read_number(&cursor, &number));
    assert_string_equal(cursor, ",");
    assert_null(text_after("po", "pos:"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(quoted_text_is_json_and_safe_on_a_terminal),
        cmocka_unit_test(what_does_not_fit_is_cut),
        cmocka_unit_test(numbers_and_prefixes_are_stepped_over),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
