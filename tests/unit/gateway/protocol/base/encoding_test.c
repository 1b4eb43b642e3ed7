#include "tests/unit/unit.h"

#include "common/base/memory.h"
#include "gateway/protocol/base/encoding.h"

static void a_key_comes_back_from_a_url(void **state)
{
    const char *key = "a//b/../c+d %e\n\xC3\xA9\xF0\x9F\x98\x80~";
    CS_AUTO(text_buffer) path = {0};
    CS_AUTO(text_buffer) query = {0};

    (void)state;
    url_encode(&path, key, URL_PATH);
    url_encode(&query, "a/b c", URL_QUERY);
    assert_string_equal(path.bytes, "a//b/../c%2Bd%20%25e%0A%C3%A9%F0%9F%98%80~");
    assert_string_equal(query.bytes, "a%2Fb%20c");
    assert_true(url_decode(path.bytes, URL_PATH));
    assert_string_equal(path.bytes, key);
}

static void a_plus_is_a_space_only_in_a_query(void **state)
{
    char path[] = "a+b";
    CS_AUTO(text_buffer) pairs = {0};

    (void)state;
    assert_true(url_decode(path, URL_PATH) && query_decode("x=a+b%2B=&&flag", &pairs));
    assert_string_equal(path, "a+b");
    assert_string_equal(pairs_find(text_buffer_text(&pairs), "x"), "a b+=");
    assert_string_equal(pairs_find(text_buffer_text(&pairs), "flag"), "");
    assert_int_equal(pairs_count(text_buffer_text(&pairs)), 2);
}

static void what_is_not_utf8_is_refused(void **state)
{
    static const char *const texts[] = {"%",   "%4",     "%zz",       "%00",         "%80",
                                        "%C3", "%C0%AF", "%ED%A0%80", "%F4%90%80%80"};

    (void)state;
    foreach (const char *text, IN_POINTERS(texts, CS_COUNT(texts))) {
        CS_FREED char *copy = cs_strdup(text);

        assert_false(url_decode(copy, URL_PATH));
    }
}

static void base64_must_be_exact(void **state)
{
    uint8_t bytes[4];

    (void)state;
    assert_true(base64_decode("AQIDBA==", bytes, sizeof bytes));
    assert_memory_equal(bytes, "\1\2\3\4", sizeof bytes);
    assert_false(base64_decode("AQIDBAU=", bytes, sizeof bytes));
    assert_false(base64_decode("AQIDBA", bytes, sizeof bytes));
    assert_false(base64_decode("AQID*A==", bytes, sizeof bytes));
}

static void a_number_is_digits_that_fit(void **state)
{
    static const char *const texts[] = {
        "", "-1", "+1", " 1", "1x", "9223372036854775808", "18446744073709551617"};
    uint64_t number = 0;

    (void)state;
    assert_true(number_decode("9223372036854775807", &number) && number == INT64_MAX);
    foreach (const char *text, IN_POINTERS(texts, CS_COUNT(texts)))
        assert_false(number_decode(text, &number));
}

static void pairs_that_are_cut_short_end_early(void **state)
{
    char bytes[] = {'a', 0, 0, 'b', 0, 'c'};

    (void)state;
    for (size_t size = 0; size <= sizeof bytes; size++)
        assert_int_equal(pairs_count((struct text){bytes, size}), size >= 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_key_comes_back_from_a_url), cmocka_unit_test(a_plus_is_a_space_only_in_a_query),
        cmocka_unit_test(what_is_not_utf8_is_refused), cmocka_unit_test(base64_must_be_exact),
        cmocka_unit_test(a_number_is_digits_that_fit), cmocka_unit_test(pairs_that_are_cut_short_end_early),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
