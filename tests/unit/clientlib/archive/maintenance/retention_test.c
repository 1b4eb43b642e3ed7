/* A soak test compares random histories with borg itself. */
#include "clientlib/archive/maintenance/retention.h"

#include <stdlib.h>
#include <time.h>

#include "clientlib/archive/base/buffer.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "tests/unit/refusal.h"

static uint64_t moment(const char *text)
{
    struct cs_error error;
    int64_t seconds;

    assert_done(cs_timestamp_parse(text, &seconds, &error), error);
    return (uint64_t)seconds;
}

static void assert_keeps(const uint32_t *counts, struct retained *snapshots, size_t count,
                         const char *expected)
{
    CS_AUTO(buffer) kept = {0};

    retention_decide(counts, snapshots, count);
    foreach (const struct retained *snapshot, IN_ARRAY(snapshots, count)) {
        char date[16];

        strftime(date, sizeof date, "%F", gmtime(&(time_t){(time_t)snapshot->created}));

        CS_FREED char *line = cs_sprintf("%s %s %u%s; ", date, snapshot->rule ? snapshot->rule : "",
                                         snapshot->number, snapshot->as_oldest ? " oldest" : "");

        buffer_add(&kept, line, snapshot->rule ? strlen(line) : 0);
    }
    assert_string_equal(buffer_text(&kept), expected);
}

static void a_rule_does_not_count_what_an_earlier_one_keeps(void **state)
{
    struct retained nights[100] = {0};

    (void)state;
    setenv("TZ", "UTC", true);
    for (size_t i = 0; i < CS_COUNT(nights); i++)
        nights[i].created = moment("2026-09-28T03:00Z") + i * 86400;
    assert_keeps(
        (uint32_t[RETENTION_RULES]){
            [KEEP_LAST] = 1, [KEEP_DAILY] = 2, [KEEP_WEEKLY] = 1, [KEEP_MONTHLY] = 2, [KEEP_YEARLY] = 1},
        nights, CS_COUNT(nights),
        "2026-09-28 yearly 1 oldest; 2026-11-30 monthly 2; 2026-12-27 weekly 1; 2026-12-31 monthly 1; "
        "2027-01-03 daily 2; 2027-01-04 daily 1; 2027-01-05 last 1; ");
}

static void days_are_local_and_gaps_do_not_count(void **state)
{
    struct retained snapshots[] = {{.created = moment("2020-01-01")},
                                   {.created = moment("2020-06-01")},
                                   {.created = moment("2026-03-01T20:00Z")},
                                   {.created = moment("2026-03-02T02:00Z")}};

    (void)state;
    setenv("TZ", "EST5", true);
    assert_keeps((uint32_t[RETENTION_RULES]){[KEEP_DAILY] = 2}, snapshots, CS_COUNT(snapshots),
                 "2020-06-01 daily 2; 2026-03-02 daily 1; ");
}

static void the_last_ones_may_share_a_second(void **state)
{
    struct retained snapshots[] = {{.created = 86400}, {.created = 86400}, {.created = 86400}};

    (void)state;
    assert_keeps((uint32_t[RETENTION_RULES]){[KEEP_LAST] = 2}, snapshots, CS_COUNT(snapshots),
                 "1970-01-02 last 2; 1970-01-02 last 1; ");
    assert_null(snapshots[0].rule);
}

static void a_rule_for_all_periods_does_not_run_out(void **state)
{
    struct retained snapshots[] = {{.created = 86400}, {.created = 86401}};

    (void)state;
    assert_keeps((uint32_t[RETENTION_RULES]){[KEEP_DAILY] = RETENTION_ALL}, snapshots, CS_COUNT(snapshots),
                 "1970-01-02 daily 1; ");
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_rule_does_not_count_what_an_earlier_one_keeps),
                                       cmocka_unit_test(days_are_local_and_gaps_do_not_count),
                                       cmocka_unit_test(a_rule_for_all_periods_does_not_run_out),
                                       cmocka_unit_test(the_last_ones_may_share_a_second)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
