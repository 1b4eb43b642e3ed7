#include "tests/unit/support/master_fleet.h"

static void status_says_how_many_losses_are_survived_now(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 3, 7, SMALL_DISK);

    (void)state;
    assert_status(&fleet, "survives_disks", "2");
    assert_status(&fleet, "survives_hosts", "1");
    fleet_create(&fleet, 1, PROTECTED(PROTECT_LOCAL, ));
    assert_status(&fleet, "survives_disks", "0");
    assert_status(&fleet, "local_volumes", "1");

    const struct group *group = fleet_group_of(&fleet, fleet_create(&fleet, 10, DEFAULTS));

    assert_status(&fleet, "survives_disks", "2");
    assert_status(&fleet, "survives_hosts", "1");
    fleet_pull(&fleet, group->disks[5]);
    assert_status(&fleet, "survives_disks", "1");
    assert_status(&fleet, "survives_hosts", "0");
    assert_status(&fleet, "health", "'degraded'");
    fleet_pull(&fleet, group->disks[4]);
    fleet_pull(&fleet, group->disks[3]);
    assert_status(&fleet, "survives_disks", "0");
}

static void forming_raises_no_alarm_and_settles_with_a_report_on_the_formed_group(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 3, 7, SMALL_DISK);
    const struct volume *volume = fleet_try(&fleet, 10, DEFAULTS, &(struct cs_error){0});
    const struct group *group = fleet_group_of(&fleet, volume);

    (void)state;
    fleet_report(&fleet);
    assert_status(&fleet, "health", "'ok'");
    assert_status(&fleet, "survives_disks", "2");
    fleet_coordinate(&fleet, group);
    assert_status(&fleet, "health", "'ok'");
    assert_false(group_is_reported(group));
    fleet_settle(&fleet);
    assert_status(&fleet, "settled", "true");

    said_of_group(group)->members[1] = MEMBER_UNREACHABLE;
    assert_status(&fleet, "settled", "false");
    assert_problem(&fleet, "does not reach disk d2");
    fleet_report(&fleet);
    said_of_disk(group->disks[1])->online = false;
    assert_status(&fleet, "settled", "false");
    said_of_group(group)->members[1] = MEMBER_MISSING;
    assert_status(&fleet, "settled", "true");
}

static void damage_is_traced_from_the_slot_to_each_volume(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 1, 7, SMALL_DISK);
    const struct volume *plain = fleet_create(&fleet, 2, DEFAULTS);
    const struct volume *striped = fleet_create(&fleet, 4, (struct creation){.stripe = 2});
    const struct group *group = fleet_group_of(&fleet, plain);
    struct cs_ranges *unreadable = &said_of_group(group)->unreadable;

    (void)state;
    cs_ranges_add(unreadable, 2 * CS_SEGMENT_BYTES - 4096, 8192);
    cs_ranges_add(unreadable, (group->record.segments + 2) * CS_SEGMENT_BYTES + CS_STRIPE_UNIT, 512);
    assert_shown(&fleet, plain, "unreadable", "[{'offset':16248832,'length':4096}]");
    assert_shown(&fleet, striped, "unreadable",
                 "[{'offset':0,'length':4096},{'offset':12189696,'length':512}]");
    assert_shown(&fleet, plain, "state", "'damaged'");
    assert_status(&fleet, "health", "'damaged'");
    assert_problem(&fleet, "4 KiB of volume v1 cannot be read from its disks");
    for (unsigned member = 0; member < 3; member++)
        said_of_disk(group->disks[member])->online = false;
    assert_problem(&fleet, "of volume v1 cannot be read while disk d1 is not online");
}

static void a_lag_is_unprotected_and_then_damage_to_accept(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 1, 7, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, 2, PROTECTED(PROTECT_DEFERRED, ));
    const struct group *group = fleet_group_of(&fleet, volume);

    (void)state;
    assert_status(&fleet, "unprotected_bytes", "0");
    fleet_mark_lag(&fleet, volume);
    assert_status(&fleet, "unprotected_bytes", "4096");
    said_of_group(group)->unprotected_bytes = 1000000;
    assert_status(&fleet, "unprotected_bytes", "1000000");
    assert_status(&fleet, "health", "'ok'");
    fleet_pull(&fleet, group->disks[0]);
    cs_ranges_add(&said_of_group(group)->unreadable, 0, 2 * CS_SEGMENT_BYTES);
    assert_problem(&fleet, "coldstore volume accept v1");
}

static void a_groups_troubles_are_shown(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(1, 1, 2, 3, SMALL_DISK);
    struct group *group = fleet_group_of(&fleet, fleet_create(&fleet, 2, DEFAULTS));

    (void)state;
    group->annotations.inconsistent = true;
    assert_problem(&fleet, "verify could not");
    fleet_pull(&fleet, group->disks[1]);
    CS_COPY(said_of_group(group)->problem, "stuck");
    assert_problem(&fleet, "has a problem: stuck");

    json_auto_t *groups = view_groups(&fleet.cluster);
    json_t *view = json_array_get(json_object_get(groups, "groups"), 0);

    assert_field(json_incref(view), "state", "'degraded'");
    assert_field(json_incref(view), "volumes", "['v1']");
    assert_field(json_incref(view), "members",
                 "[{'disk':'d1','host':'h1','role':'data','failed':false,'condition':'current'},"
                 "{'disk':'d2','host':'h2','role':'parity','failed':false,'condition':'missing'}]");
}

static void only_an_empty_zookeeper_gets_past_a_hosts_epoch(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(0, 0, 1, 0, 0);
    struct host *host = fleet_host(&fleet, "h1");

    (void)state;
    assert_problem(&fleet, "coldstore rescue metadata");
    assert_false(host_is_ahead(&fleet.cluster, host));
    *CS_APPEND(host->report.disks, host->report.disk_count) = (struct disk_report){.id = cs_id_random()};
    assert_true(host_is_ahead(&fleet.cluster, host));
    fleet.cluster.epoch++;
    assert_false(host_is_ahead(&fleet.cluster, host));
    assert_true(host_outlived_records(&fleet.cluster, host));
    assert_status(&fleet, "settled", "true");

    sample_disk(&fleet.cluster, host, SMALL_DISK);
    host->report.stamp.epoch += 10;
    assert_false(host_is_ahead(&fleet.cluster, host) || host_outlived_records(&fleet.cluster, host));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(status_says_how_many_losses_are_survived_now),
        cmocka_unit_test(forming_raises_no_alarm_and_settles_with_a_report_on_the_formed_group),
        cmocka_unit_test(damage_is_traced_from_the_slot_to_each_volume),
        cmocka_unit_test(a_lag_is_unprotected_and_then_damage_to_accept),
        cmocka_unit_test(a_groups_troubles_are_shown),
        cmocka_unit_test(only_an_empty_zookeeper_gets_past_a_hosts_epoch),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
