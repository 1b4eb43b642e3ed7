#include "tests/unit/unit.h"

#include "common/base/memory.h"
#include "gateway/protocol/base/dates.h"

#define MOMENT_MS 784111777000

static void each_form_is_written(void **state)
{
    (void)state;
    assert_string_equal(date_http(MOMENT_MS + 45).text, "Sun, 06 Nov 1994 08:49:37 GMT");
    assert_string_equal(date_iso(MOMENT_MS + 45).text, "1994-11-06T08:49:37.045Z");
    assert_string_equal(date_compact(MOMENT_MS + 45).text, "19941106T084937Z");
}

static void each_form_is_read(void **state)
{
    static const struct example {
        bool (*parse)(const char *text, int64_t *ms);
        const char *text;
        int64_t more_ms;
    } examples[] = {
        {date_parse_http, "Sun, 06 Nov 1994 08:49:37 GMT", 0},
        {date_parse_http, "Sunday, 06-Nov-94 08:49:37 GMT", 0},
        {date_parse_http, "Sun Nov  6 08:49:37 1994", 0},
        {date_parse_iso, "1994-11-06T08:49:37Z", 0},
        {date_parse_iso, "1994-11-06T08:49:37.123456Z", 123},
        {date_parse_iso, "1994-11-06T10:19:37.5+01:30", 500},
        {date_parse_compact, "19941106T084937Z", 0},
    };

    (void)state;
    foreach (const struct example *example, IN_ARRAY(examples, CS_COUNT(examples))) {
        int64_t ms = 0;

        assert_true(example->parse(example->text, &ms));
        assert_int_equal(ms, MOMENT_MS + example->more_ms);
    }
}

static void what_is_no_date_is_refused(void **state)
{
    static const char *const texts[] = {"",
                                        "1994-02-30T00:00:00Z",
                                        "1994-11-06T08:49:37",
                                        "1994-11-06T08:49:37Zx",
                                        "1994116T084937Z",
                                        "Sun, 06 Nov 1994 08:49:37 CET"};
    int64_t ms = 0;

    (void)state;
    foreach (const char *text, IN_POINTERS(texts, CS_COUNT(texts)))
        assert_false(date_parse_http(text, &ms) || date_parse_iso(text, &ms) ||
                     date_parse_compact(text, &ms));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_form_is_written),
        cmocka_unit_test(each_form_is_read),
        cmocka_unit_test(what_is_no_date_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
