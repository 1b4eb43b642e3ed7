#include "tests/unit/support/master_fleet.h"

#include "master/api/views/task_views.h"

static json_t *only_task(const struct fleet *fleet)
{
    CS_AUTO(status_scope) scope = scope_of_cluster(&fleet->cluster);
    json_auto_t *tasks = view_tasks(&fleet->cluster, &scope, SIZE_MAX);

    assert_int_equal(json_array_size(tasks), 1);
    return json_incref(json_array_get(tasks, 0));
}

static uint64_t number_of(const struct fleet *fleet, const char *key)
{
    json_auto_t *task = only_task(fleet);

    return (uint64_t)json_integer_value(json_object_get(task, key));
}

static void a_rebuild_shows_its_progress_and_its_time_at_the_speed_so_far(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 4, SMALL_DISK);
    const struct group *group = fleet_group_of(&fleet, fleet_create(&fleet, 4, DEFAULTS));
    uint64_t segments = group->record.segments;

    (void)state;
    assert_status(&fleet, "tasks", "[]");
    fleet.hold_recovery = true;
    fleet_pull(&fleet, group->disks[0]);
    fleet_wait(&fleet, FLEET_DELAY + 1);
    said_of_group(group)->members[0] = MEMBER_RECOVERING;
    tasks_measure(&fleet.cluster, 1000);
    said_of_group(group)->recovered_segments = 5;
    tasks_measure(&fleet.cluster, 11000);
    assert_field(only_task(&fleet), "kind", "'rebuild'");
    assert_field(only_task(&fleet), "state", "'running'");
    assert_int_equal(number_of(&fleet, "done_bytes"), 5 * CS_SEGMENT_BYTES);
    assert_int_equal(number_of(&fleet, "total_bytes"), segments * CS_SEGMENT_BYTES);
    assert_in_range(number_of(&fleet, "seconds_left"), 2 * (segments - 5), 2 * (segments - 5) + 1);
    fleet.hold_recovery = false;
    fleet_settle(&fleet);
    assert_status(&fleet, "tasks", "[]");
}

static void a_rebuild_without_room_waits_and_promises_no_time(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 3, SMALL_DISK);

    (void)state;
    fleet.cluster.policy.no_spare = true;
    fleet_pull(&fleet, fleet_group_of(&fleet, fleet_create(&fleet, 4, DEFAULTS))->disks[0]);
    fleet_wait(&fleet, FLEET_DELAY + 1);
    assert_field(only_task(&fleet), "state", "'waiting'");
    assert_field(only_task(&fleet), "seconds_left", "null");
}

static void a_scrub_counts_only_what_is_allocated(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(0, 0, 1, 1, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, 10, PROTECTED(PROTECT_LOCAL));

    (void)state;
    said_of_disk(fleet_disk(&fleet, "d1"))->scrub =
        (struct scrub_report){.running = true, .done_segments = volume->record.extents[0].start + 4};
    assert_field(only_task(&fleet), "kind", "'scrub'");
    assert_int_equal(number_of(&fleet, "done_bytes"), 4 * CS_SEGMENT_BYTES);
    assert_int_equal(number_of(&fleet, "total_bytes"), 10 * CS_SEGMENT_BYTES);
}

static void clearing_can_be_paused_unless_a_request_waits_for_it(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 4, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, 4, DEFAULTS);
    struct group_report *report = said_of_group(fleet_group_of(&fleet, volume));

    (void)state;
    fleet.cluster.suspended = fleet.cluster.schedule.paused = 1 << TASK_CLEARING;
    report->reclaiming = true;
    assert_field(only_task(&fleet), "kind", "'clearing'");
    assert_field(only_task(&fleet), "state", "'paused'");
    report->reclaiming = false;
    fleet_grow(&fleet, volume, 6);
    assert_field(only_task(&fleet), "subject", "'v1'");
    assert_field(only_task(&fleet), "state", "'running'");
}

static void the_repair_of_an_archive_is_a_rebuild(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 4, SMALL_DISK);
    struct archive archive = {.record.service = "archive.a",
                              .repair = {{ARCHIVE_VOLUME_DATA, 1}, .total_bytes = 1000}};

    (void)state;
    index_add(&fleet.cluster.archives, &archive);
    tasks_measure(&fleet.cluster, 1000);
    archive.repair.done_bytes = 250;
    tasks_measure(&fleet.cluster, 11000);

    json_auto_t *task = only_task(&fleet);

    index_remove(&fleet.cluster.archives, &archive);
    assert_field(json_incref(task), "subject", "'archive.a'");
    assert_field(json_incref(task), "seconds_left", "31");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_rebuild_shows_its_progress_and_its_time_at_the_speed_so_far),
        cmocka_unit_test(a_rebuild_without_room_waits_and_promises_no_time),
        cmocka_unit_test(the_repair_of_an_archive_is_a_rebuild),
        cmocka_unit_test(a_scrub_counts_only_what_is_allocated),
        cmocka_unit_test(clearing_can_be_paused_unless_a_request_waits_for_it),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
