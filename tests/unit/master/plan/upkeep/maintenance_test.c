#include "tests/unit/support/master_fleet.h"

static void a_group_goes_with_its_last_volume_once_its_hosts_have_let_go(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 3, 7, SMALL_DISK);
    struct cluster *cluster = &fleet.cluster;
    const struct volume *first = fleet_create(&fleet, 10, DEFAULTS);
    const struct volume *second = fleet_create(&fleet, 10, DEFAULTS);
    const struct group *group = fleet_group_of(&fleet, first);

    (void)state;
    sample_put(cluster, volume_plan_delete(cluster, first));
    assert_int_equal(first->record.extent_count, 1);
    assert_int_equal(fleet_maintain(&fleet), 0);
    sample_put(cluster, volume_plan_delete(cluster, second));
    assert_int_equal(second->record.extent_count, 0);
    assert_ptr_not_equal(fleet_group_of(&fleet, fleet_try(&fleet, 1, DEFAULTS, &(struct cs_error){0})),
                         group);
    fleet_maintain(&fleet);
    assert_true(group->record.deleting);
    assert_int_equal(first->record.extent_count, 0);

    sample_obey(cluster, fleet_host(&fleet, "h1"));
    sample_obey(cluster, fleet_host(&fleet, "h2"));
    assert_int_equal(fleet_maintain(&fleet), 0);
    assert_status(&fleet, "settled", "false");
    fleet_host(&fleet, "h3")->up = false;
    fleet_report(&fleet);
    assert_int_equal(fleet_maintain(&fleet), 1);
    assert_int_equal(cluster->groups.count, 1);
}

static void a_deleted_volume_stays_until_every_disk_that_keeps_it_is_told(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 3, 7, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, 10, DEFAULTS);

    (void)state;
    fleet_create(&fleet, 10, DEFAULTS);
    sample_put(&fleet.cluster, volume_plan_delete(&fleet.cluster, volume));
    sample_obey(&fleet.cluster, volume->host);
    assert_int_equal(volume_step_due(&fleet.cluster, volume), STEP_NONE);
    fleet_report(&fleet);
    assert_int_equal(volume_step_due(&fleet.cluster, volume), STEP_REMOVE);
}

static void a_deleted_volume_does_not_wait_for_a_disk_that_is_gone_for_good(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(0, 0, 1, 2, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, SMALL_DISK + 1, DEFAULTS);
    struct disk *disk = fleet_disk(&fleet, "d1");

    (void)state;
    fleet_pull(&fleet, disk);
    sample_put(&fleet.cluster, volume_plan_delete(&fleet.cluster, volume));
    assert_int_equal(fleet_maintain(&fleet), 0);
    disk->record.state = DISK_EXPIRED;
    assert_int_equal(fleet_maintain(&fleet), 1);
    assert_int_equal(volume->record.extent_count, 1);
    assert_int_equal(disk->space.taken_count, 0);
}

static void what_an_undone_grow_leaves_is_released_before_it_is_used_again(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 3, 7, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, 10, DEFAULTS);
    const struct space *slot = &fleet_group_of(&fleet, volume)->slots[0];

    (void)state;
    fleet_grow(&fleet, volume, 50);
    assert_int_equal(fleet.cluster.groups.count, 2);

    struct volume_record leftovers = volume_plan_leftovers(&fleet.cluster, volume);

    sample_put(&fleet.cluster, volume_plan_undo(&fleet.cluster, volume));
    sample_put(&fleet.cluster, leftovers);
    fleet_maintain(&fleet);
    assert_int_equal(slot->free_segments, 0);
    fleet_settle(&fleet);
    assert_int_equal(slot->free_segments, 18);
    assert_int_equal(fleet.cluster.groups.count, 1);
    assert_int_equal(fleet.cluster.volumes_by_id.count, 1);
}

static void hosts_that_start_together_keep_their_volumes_and_groups(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 3, 7, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, 10, DEFAULTS);
    const struct group *group = fleet_group_of(&fleet, volume);
    uint64_t revision = group->record.revision;

    (void)state;
    fleet_host(&fleet, "h1")->up = false;
    fleet_host(&fleet, "h2")->up_ms = fleet_host(&fleet, "h3")->up_ms = fleet.now.ms;
    fleet.now.ms += HOST_STEADY_MS - 1;
    assert_false(cluster_note_losses(&fleet.cluster, fleet.now.ms));
    assert_int_equal(fleet_maintain(&fleet), 0);
    fleet.now.ms++;
    assert_true(cluster_note_losses(&fleet.cluster, fleet.now.ms));
    assert_int_equal(fleet_maintain(&fleet), 2); /* the volume, and then its group */
    assert_ptr_equal(group->host, volume->host);
    assert_string_not_equal(group->record.host, "h1");
    assert_int_equal(group->record.epoch, 2);
    assert_int_equal(group->record.revision, revision + 1);
    assert_null(group->report);
}

static void a_lease_that_was_taken_from_a_gateway_runs_out_before_it_passes_on(void **state)
{
    struct lease ended = {.record = {"s3.1", .seconds = 5, .unfenced = true}, .renewed_ms = 1000};
    struct lease_record wanted = {"s3.1", .holder = {{2}}, .seconds = 5};

    (void)state;
    assert_int_equal(lease_grant(&ended, &wanted, 5999, 1, CS_IGNORED), -1);
    assert_int_equal(lease_grant(&ended, &wanted, 6000, 1, CS_IGNORED), 0);
    ended.record.unfenced = false;
    wanted.epoch = 0;
    assert_int_equal(lease_grant(&ended, &wanted, 1000, 1, CS_IGNORED), 0);
}

static void only_an_idle_gateway_is_spared_the_fence(void **state)
{
    static const struct lease_record formers[] = {
        {"s3.1", .holder = {{1}}, .note = "idle 7"},
        {"s3.1", .holder = {{1}}, .note = "rest 7"},
        {"s3.1", .holder = {{1}}, .note = "idle 7", .unfenced = true},
        {"archive.a", .holder = {{1}}, .note = "idle 7"}};

    (void)state;
    for (size_t i = 0; i < CS_COUNT(formers); i++) {
        struct lease_record wanted = {.holder = {{2}}, .seconds = 5};

        assert_int_equal(lease_grant(&(struct lease){.record = formers[i]}, &wanted, 1, 1, CS_IGNORED), 0);
        assert_int_equal(wanted.unfenced, i > 0);
    }
}

static void an_archive_drops_what_it_never_acknowledged_once_its_lease_has_ended(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 1, 7, SMALL_DISK);
    const struct volume *archive =
        fleet_create(&fleet, 10, PROTECTED(PROTECT_DEFERRED, .service = "archive.a"));
    const struct volume *other = fleet_create(&fleet, 10, PROTECTED(PROTECT_DEFERRED, .service = "other"));
    const struct group *group = fleet_group_of(&fleet, archive);
    struct lease_record held = {"archive.a", .holder = {{1}}, .seconds = 60};
    CS_AUTO(maintenance_step) step = {0};

    (void)state;
    cluster_put_lease(&fleet.cluster, &held, fleet.now.ms);
    CS_COPY(held.service, "other");
    cluster_put_lease(&fleet.cluster, &held, fleet.now.ms);
    fleet_mark_lag(&fleet, archive);
    fleet_mark_lag(&fleet, other);
    fleet_pull(&fleet, group->disks[archive->record.extents->slot]);
    assert_true(group_lacks_writes(group, other->record.extents));
    assert_int_equal(fleet_maintain(&fleet), 0); /* the disk may only be changing hosts */

    cs_ranges_add((struct cs_ranges *)&group->report->unreadable, 0, 4096);
    assert_true(maintenance_next(&fleet.cluster, fleet.cluster.districts[0], fleet.now, &step));
    assert_int_equal(step.kind, MAINTENANCE_PUT_LEASE);
    assert_true(step.lease.unfenced && cs_id_is_zero(&step.lease.holder));
    fleet_apply(&fleet, &step);
    assert_int_equal(fleet_maintain(&fleet), 1);
    assert_true(group_has_lag(group, archive->record.extents, LAG_ACCEPTED));
    assert_true(group_has_lag(fleet_group_of(&fleet, other), other->record.extents, LAG_WAITING));
}

static void only_writes_that_are_missing_are_given_up(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 1, 7, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, 10, PROTECTED(PROTECT_DEFERRED, ));
    const struct volume *neighbour = fleet_create(&fleet, 10, PROTECTED(PROTECT_DEFERRED, ));
    const struct group *group = fleet_group_of(&fleet, volume);
    CS_AUTO(maintenance_step) step = {0};

    (void)state;
    fleet_mark_lag(&fleet, volume);
    fleet_mark_lag(&fleet, neighbour);
    assert_false(plan_acceptance(&fleet.cluster, volume, &step));
    fleet_pull(&fleet, group->disks[0]);
    assert_true(plan_acceptance(&fleet.cluster, volume, &step));
    fleet_apply(&fleet, &step);
    assert_false(plan_acceptance(&fleet.cluster, volume, &step));
    fleet_wait(&fleet, FLEET_DELAY);
    assert_int_equal(group->record.lags[0].state, LAG_ACCEPTED);
    assert_int_equal(group->record.lags[1].state, LAG_LOST);
    sample_put(&fleet.cluster, volume_plan_delete(&fleet.cluster, neighbour));
    fleet_maintain(&fleet);
    assert_int_equal(group->record.lags[1].state, LAG_ACCEPTED);
}

static struct group *due_group(const struct fleet *fleet)
{
    CS_AUTO(district_contents) contents = contents_of(&fleet->cluster, fleet->cluster.districts[0]);

    return group_due_for_verify(&fleet->cluster, &contents, fleet->now);
}

static struct disk *due_disk(const struct fleet *fleet)
{
    CS_AUTO(district_contents) contents = contents_of(&fleet->cluster, fleet->cluster.districts[0]);

    return disk_due_for_scrub(&fleet->cluster, &contents, fleet->now);
}

static void verify_is_due_after_its_interval_if_it_can_check_anything(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 1, 7, SMALL_DISK);
    struct group *group = fleet_group_of(&fleet, fleet_create(&fleet, 10, DEFAULTS));

    (void)state;
    fleet_wait(&fleet, 99);
    assert_null(due_group(&fleet));
    fleet.cluster.policy.verify_interval = 100;
    assert_null(due_group(&fleet));
    fleet_wait(&fleet, 1);
    assert_ptr_equal(due_group(&fleet), group);
    group->annotations.verified = fleet.now.seconds + 1000000;
    fleet_pull(&fleet, group->disks[0]);
    assert_ptr_equal(due_group(&fleet), group);
    fleet_pull(&fleet, group->disks[1]);
    assert_null(due_group(&fleet));
}

static void a_host_scrubs_one_disk_at_a_time_and_only_a_whole_scrub_counts(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(0, 0, 2, 3, SMALL_DISK);
    struct disk *first = fleet_disk(&fleet, "d1");
    struct scrub_report *scrub = &said_of_disk(first)->scrub;

    (void)state;
    assert_null(due_disk(&fleet));
    fleet.cluster.policy.scrub_interval = 100;
    assert_ptr_equal(due_disk(&fleet), first);
    *scrub = (struct scrub_report){.id = cs_id_random(), .running = true};
    assert_ptr_equal(due_disk(&fleet), fleet_disk(&fleet, "d2"));
    fleet_disk(&fleet, "d2")->annotations.scrubbed = fleet.now.seconds - 99;
    assert_null(due_disk(&fleet));

    *scrub = (struct scrub_report){.id = cs_id_random(), .problem = "stopped"};
    assert_int_equal(fleet_maintain(&fleet), 0);
    *scrub->problem = '\0';
    assert_ptr_equal(due_disk(&fleet), fleet_disk(&fleet, "d3"));
    assert_int_equal(fleet_maintain(&fleet), 1);
    assert_true(host_has_seen(&fleet.cluster, first->host, first->host->serial));

    json_auto_t *json = annotated_disk_to_json(&first->record, &first->annotations);
    struct disk_record record;
    struct disk_annotations annotations;
    struct cs_error error;

    json_object_set_new(json, "size", json_integer(CS_GIB));
    assert_done(annotated_disk_from_json(json, &record, &annotations, &error), error);
    assert_int_equal(annotations.scrubbed, fleet.now.seconds);
    assert_true(cs_id_equal(&annotations.scrub, &scrub->id));
}

static void a_bay_is_learned_only_from_a_report_on_the_current_record(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(0, 0, 1, 1, SMALL_DISK);
    const struct disk *disk = fleet_disk(&fleet, "d1");
    struct disk_record displaced = disk->record;
    struct cs_error error;

    (void)state;
    fleet_settle(&fleet);
    CS_COPY(said_of_disk(disk)->bay, "b7");
    displaced.owner_epoch++;
    assert_done(cluster_put_disk(&fleet.cluster, &displaced, &disk->annotations, &error), error);
    assert_int_equal(fleet_maintain(&fleet), 0);

    fleet_report(&fleet);
    CS_COPY(said_of_disk(disk)->bay, "b8");
    assert_int_equal(fleet_maintain(&fleet), 1);
    assert_string_equal(disk->record.bay, "b8");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_group_goes_with_its_last_volume_once_its_hosts_have_let_go),
        cmocka_unit_test(a_deleted_volume_stays_until_every_disk_that_keeps_it_is_told),
        cmocka_unit_test(a_deleted_volume_does_not_wait_for_a_disk_that_is_gone_for_good),
        cmocka_unit_test(what_an_undone_grow_leaves_is_released_before_it_is_used_again),
        cmocka_unit_test(hosts_that_start_together_keep_their_volumes_and_groups),
        cmocka_unit_test(a_lease_that_was_taken_from_a_gateway_runs_out_before_it_passes_on),
        cmocka_unit_test(only_an_idle_gateway_is_spared_the_fence),
        cmocka_unit_test(an_archive_drops_what_it_never_acknowledged_once_its_lease_has_ended),
        cmocka_unit_test(only_writes_that_are_missing_are_given_up),
        cmocka_unit_test(verify_is_due_after_its_interval_if_it_can_check_anything),
        cmocka_unit_test(a_host_scrubs_one_disk_at_a_time_and_only_a_whole_scrub_counts),
        cmocka_unit_test(a_bay_is_learned_only_from_a_report_on_the_current_record),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
