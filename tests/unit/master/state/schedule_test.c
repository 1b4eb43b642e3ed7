#include "master/state/schedule.h"

#include "tests/unit/refusal.h"

enum {
    HOUR = 3600,
    MIDNIGHT = 20000 * 24 * HOUR,
    SCRUB = 1 << TASK_SCRUB,
};

static unsigned suspended_at(const char *hours, unsigned second)
{
    struct schedule schedule = {0};
    struct cs_error error;

    assert_done(hours_parse(hours, &schedule.hours[TASK_SCRUB], &error), error);

    json_auto_t *stored = schedule_to_json(&schedule);

    schedule = schedule_from_json(stored);
    return schedule_suspends(&schedule, (uint64_t)MIDNIGHT + second);
}

static void hours_include_their_start_and_not_their_end(void **state)
{
    (void)state;
    assert_int_equal(suspended_at("01:30-6", HOUR * 3 / 2 - 1), SCRUB);
    assert_int_equal(suspended_at("01:30-6", HOUR * 3 / 2), 0);
    assert_int_equal(suspended_at("01:30-6", 6 * HOUR - 1), 0);
    assert_int_equal(suspended_at("01:30-6", 6 * HOUR), SCRUB);
}

static void hours_may_span_midnight_or_the_whole_day(void **state)
{
    (void)state;
    for (unsigned hour = 0; hour < 24; hour++) {
        assert_int_equal(suspended_at("22:00-06:00", hour * HOUR), hour >= 6 && hour < 22 ? SCRUB : 0);
        assert_int_equal(suspended_at("22-24", hour * HOUR), hour < 22 ? SCRUB : 0);
        assert_int_equal(suspended_at("0-24", hour * HOUR), 0);
        assert_int_equal(suspended_at("always", hour * HOUR), 0);
    }
}

static void other_hours_are_refused(void **state)
{
    static const char *const wrong[] = {"22",     "22-",      "-6",    "25-6",    "24:01-6",
                                        "1:60-2", "10pm-6am", "1-2-3", "100-200", "1:-2"};
    struct hours hours;
    struct cs_error error;

    (void)state;
    for (size_t i = 0; i < sizeof wrong / sizeof *wrong; i++) {
        assert_int_equal(hours_parse(wrong[i], &hours, &error), -1);
        assert_error(&error, CS_INVALID, "not a range of hours");
    }
}

static void the_time_left_follows_the_speed_and_leaves_out_pauses(void **state)
{
    struct pace pace = {0};

    (void)state;
    pace_note(&pace, 1000, true, 1000);
    pace_note(&pace, 900, true, 11000);
    assert_in_range(pace_seconds_for(&pace, 900), 90, 91);
    pace_note(&pace, 900, false, 12000);
    pace_note(&pace, 900, true, 500000);
    pace_note(&pace, 800, true, 510000);
    assert_in_range(pace_seconds_for(&pace, 800), 80, 81);
    assert_int_equal(pace.total, 1000);
    pace_note(&pace, 1300, true, 510000);
    assert_int_equal(pace.total, 1500);
    pace_note(&pace, 0, true, 520000);
    assert_int_equal(pace.total, 0);
}

static void a_crawl_through_a_vast_task_takes_the_longest_time(void **state)
{
    (void)state;
    assert_int_equal(pace_seconds_for(&(struct pace){.recent_bytes = 1, .recent_ms = 600000}, INT64_MAX),
                     INT64_MAX);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(hours_include_their_start_and_not_their_end),
        cmocka_unit_test(hours_may_span_midnight_or_the_whole_day),
        cmocka_unit_test(other_hours_are_refused),
        cmocka_unit_test(the_time_left_follows_the_speed_and_leaves_out_pauses),
        cmocka_unit_test(a_crawl_through_a_vast_task_takes_the_longest_time),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
