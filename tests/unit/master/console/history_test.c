#include "master/console/history.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "tests/unit/refusal.h"

enum {
    HOUR = 3600,
    START = 500000 * HOUR,
};

static json_t *samples_of(const struct sample_history *history, const char *span, uint64_t now)
{
    struct cs_error error;
    json_auto_t *view = history_view(history, span, now, &error);

    return json_incref(json_object_get(view, "samples"));
}

static void assert_sample(const json_t *samples, size_t index, uint64_t time, double watts, double spinning)
{
    const json_t *sample = json_array_get(samples, index);

    assert_int_equal(json_integer_value(json_object_get(sample, "time")), time);
    assert_true(json_number_value(json_object_get(sample, "watts")) == watts);
    assert_true(json_number_value(json_object_get(sample, "spinning")) == spinning);
}

static void a_step_is_the_mean_of_its_readings_and_a_gap_stays_one(void **state)
{
    CS_FREED struct sample_history *history = cs_alloc(1, sizeof *history);

    (void)state;
    history_add(history, START, 10, 1);
    history_add(history, START + 4, 20, 2);
    history_add(history, START + 61, 60, 6);

    json_auto_t *hour = samples_of(history, "hour", START + 62);
    json_auto_t *day = samples_of(history, "day", START + 62);

    assert_int_equal(json_array_size(hour), 2);
    assert_sample(hour, 0, START, 15, 1.5);
    assert_sample(hour, 1, START + 60, 60, 6);
    assert_int_equal(json_array_size(day), 1);
    assert_sample(day, 0, START, 30, 3);
}

static void each_span_keeps_just_its_own_length(void **state)
{
    static const struct {
        const char *name;
        uint64_t hours;
    } spans[] = {{"hour", 1}, {"day", 24}, {"month", 720}};
    const uint64_t hours = 1000;
    const uint64_t end = START + hours * HOUR;
    CS_FREED struct sample_history *history = cs_alloc(1, sizeof *history);

    (void)state;
    for (uint64_t hour = 0; hour < hours; hour++)
        for (uint64_t second = 0; second < HOUR; second += 5)
            history_add(history, START + hour * HOUR + second, (double)hour, 0);
    for (size_t i = 0; i < CS_COUNT(spans); i++) {
        json_auto_t *samples = samples_of(history, spans[i].name, end - 1);
        json_auto_t *later = samples_of(history, spans[i].name, end + spans[i].hours * HOUR);

        assert_int_equal(json_array_size(samples), HISTORY_STEPS);
        assert_sample(samples, 0, end - spans[i].hours * HOUR, (double)(hours - spans[i].hours), 0);
        assert_int_equal(json_array_size(later), 0);
    }
}

static void a_clock_that_was_set_back_shows_no_future(void **state)
{
    CS_FREED struct sample_history *history = cs_alloc(1, sizeof *history);

    (void)state;
    history_add(history, START, 99, 9);
    history_add(history, 7, 1, 0);

    json_auto_t *samples = samples_of(history, "hour", 8);

    assert_int_equal(json_array_size(samples), 1);
    assert_sample(samples, 0, 5, 1, 0);
}

static void another_span_is_refused(void **state)
{
    CS_FREED struct sample_history *history = cs_alloc(1, sizeof *history);
    struct cs_error error;

    (void)state;
    assert_null(history_view(history, "year", START, &error));
    assert_error(&error, CS_NOT_FOUND, "\"year\"");
}

static void a_successor_goes_on_from_the_stored_parts(void **state)
{
    CS_FREED struct sample_history *former = cs_alloc(1, sizeof *former);
    CS_FREED struct sample_history *successor = cs_alloc(1, sizeof *successor);

    (void)state;
    history_add(former, START, 10, 1);

    json_auto_t *stored = history_take_changes(former);
    json_auto_t *nothing_new = history_take_changes(former);

    assert_int_equal(json_object_size(stored), HISTORY_SPANS);
    assert_int_equal(json_object_size(nothing_new), 0);
    history_restore(successor, stored);
    history_add(successor, START + 1, 30, 3);
    history_restore(successor, stored);

    json_auto_t *month = samples_of(successor, "month", START + 2);

    assert_sample(month, 0, START, 20, 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_step_is_the_mean_of_its_readings_and_a_gap_stays_one),
        cmocka_unit_test(each_span_keeps_just_its_own_length),
        cmocka_unit_test(a_clock_that_was_set_back_shows_no_future),
        cmocka_unit_test(a_successor_goes_on_from_the_stored_parts),
        cmocka_unit_test(another_span_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
