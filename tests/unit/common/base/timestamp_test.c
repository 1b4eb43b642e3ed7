#include "common/base/timestamp.h"

#include "common/base/memory.h"
#include "tests/unit/refusal.h"

static void moments_are_read_in_their_zones(void **state)
{
    static const struct {
        const char *text;
        int64_t seconds;
    } cases[] = {{"2026-12-25", 1798156800},
                 {"2026-12-25T03:00:00Z", 1798167600},
                 {"2026-12-25t03:00z", 1798167600},
                 {"2026-12-25 03:00:00", 1798167600},
                 {"2026-12-25T04:00:00+01:00", 1798167600},
                 {"2026-12-24T21:30:00.999-0530", 1798167600},
                 {"2026-12-25T05:00+02", 1798167600},
                 {"2024-02-29", 1709164800},
                 {"1969-12-31T23:59:59Z", -1}};
    struct cs_error error;
    int64_t seconds;

    (void)state;
    for (size_t i = 0; i < CS_COUNT(cases); i++) {
        assert_done(cs_timestamp_parse(cases[i].text, &seconds, &error), error);
        assert_int_equal(seconds, cases[i].seconds);
    }
}

static void all_else_is_refused(void **state)
{
    static const char *const texts[] = {"",
                                        "yesterday",
                                        "01/02/2026",
                                        "2026-1-5",
                                        "2026-02-29",
                                        "2026-00-10",
                                        "2026-12-00",
                                        "2026-12-25T",
                                        "2026-12-25T24:00",
                                        "2026-12-25T03",
                                        "2026-12-25T03:00:00+1",
                                        "2026-12-25T03:00Zx",
                                        "2026-12-25x",
                                        "1798156800"};
    struct cs_error error;

    (void)state;
    for (size_t i = 0; i < CS_COUNT(texts); i++) {
        assert_int_equal(cs_timestamp_parse(texts[i], &(int64_t){0}, &error), -1);
        assert_error(&error, CS_INVALID, "is not a date");
    }
}

static void spans_have_a_number_and_a_unit(void **state)
{
    static const char *const others[] = {"", "d", "90", "-1d", "1.5h", "1dd", "1D", "0s", "1000000000s"};

    (void)state;
    assert_int_equal(cs_span_parse("90d"), 7776000);
    assert_int_equal(cs_span_parse("2w"), 1209600);
    assert_int_equal(cs_span_parse("999999999y"), INT64_C(31535999968464000));
    for (size_t i = 0; i < CS_COUNT(others); i++)
        assert_int_equal(cs_span_parse(others[i]), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(moments_are_read_in_their_zones),
                                       cmocka_unit_test(all_else_is_refused),
                                       cmocka_unit_test(spans_have_a_number_and_a_unit)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
