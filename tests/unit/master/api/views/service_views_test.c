#include "tests/unit/support/master_fleet.h"

#include "master/api/views/service_views.h"

#define DAY ((uint64_t)24 * 60 * 60)
#define START (20000 * DAY)

static uint64_t number_of(const json_t *view, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(view, key));
}

static void the_cluster_is_full_when_its_growth_has_taken_the_free_room(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(0, 0, 1, 1, SMALL_DISK);
    json_auto_t *samples = usage_samples_next(&fleet.cluster, NULL, START);

    (void)state;
    assert_field(view_usage(&fleet.cluster, samples, START + 1), "growth_bytes_per_day", "null");
    assert_field(view_usage(&fleet.cluster, samples, START + DAY), "full_at", "null");
    fleet_create(&fleet, 20, PROTECTED(PROTECT_LOCAL));

    json_auto_t *usage = view_usage(&fleet.cluster, samples, START + 10 * DAY);

    assert_int_equal(number_of(usage, "growth_bytes_per_day"), 2 * CS_SEGMENT_BYTES);
    assert_int_equal(number_of(usage, "full_at"), START + 10 * DAY + fleet_free(&fleet) * DAY / 2);
}

static void an_absurd_sample_gives_the_steepest_fall(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(0, 0, 1, 1, SMALL_DISK);
    json_auto_t *samples = json_pack("[[I, I]]", (json_int_t)START, (json_int_t)INT64_MAX);

    (void)state;
    assert_field(view_usage(&fleet.cluster, samples, START + 100), "growth_bytes_per_day",
                 "-9223372036854775808");
}

static void there_is_a_sample_for_each_of_the_last_thirty_days(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(0, 0, 1, 1, SMALL_DISK);
    json_auto_t *samples = NULL;

    (void)state;
    for (uint64_t now = START; now < START + 100 * DAY; now += DAY / 4) {
        json_t *next = usage_samples_next(&fleet.cluster, samples, now);

        assert_int_equal(next != NULL, now % DAY == 0);
        json_decref(next ? samples : NULL);
        samples = next ? next : samples;
    }
    assert_int_equal(json_array_size(samples), USAGE_DAYS + 1);

    json_auto_t *after_the_clock_was_set_back = usage_samples_next(&fleet.cluster, samples, START);

    assert_int_equal(json_array_size(after_the_clock_was_set_back), 1);
}

static json_t *scrub_of_the_service(const struct fleet *fleet)
{
    json_auto_t *checks = view_checks(&fleet->cluster, NULL);

    return json_incref(json_object_get(json_array_get(json_object_get(checks, "services"), 0), "last_scrub"));
}

static void a_service_is_read_through_as_of_the_oldest_scrub_of_its_disks(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 4, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, 4, DEFAULTS);
    const struct group *group = fleet_group_of(&fleet, volume);
    struct disk_annotations *data = &group->disks[volume->record.extents[0].slot]->annotations;
    struct disk_annotations *parity = &group->disks[2]->annotations;

    (void)state;
    data->scrub = cs_id_random();
    data->scrubbed = 200;
    data->found.lost_blocks = 3;
    assert_true(json_is_null(scrub_of_the_service(&fleet)));
    parity->scrub = cs_id_random();
    parity->scrubbed = 100;
    assert_field(scrub_of_the_service(&fleet), "time", "100");
    assert_field(scrub_of_the_service(&fleet), "lost_blocks", "3");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_cluster_is_full_when_its_growth_has_taken_the_free_room),
        cmocka_unit_test(an_absurd_sample_gives_the_steepest_fall),
        cmocka_unit_test(there_is_a_sample_for_each_of_the_last_thirty_days),
        cmocka_unit_test(a_service_is_read_through_as_of_the_oldest_scrub_of_its_disks),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
