#include "tests/unit/support/master_fleet.h"

#include "master/state/spin_status.h"

static void stop_host(struct fleet *fleet, struct host *host)
{
    host->up = false;
    fleet_settle(fleet);
}

static void assert_no_problem(const struct fleet *fleet, const char *words)
{
    CS_AUTO(health) health;

    health_assess(&fleet->cluster, 0, &health);
    for (size_t i = 0; i < health.problems.count; i++)
        assert_null(strstr(health.problems.items[i].what, words));
}

static void a_host_with_two_members_of_2_plus_1_takes_only_its_own_data_along(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 2, 4, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, 4, PROTECTED(PROTECT_SYNC, .stripe = 2));
    const struct group *group = fleet_group_of(&fleet, volume);
    struct host *crowded =
        group->disks[0]->host == group->disks[1]->host ? group->disks[0]->host : group->disks[2]->host;
    struct host *other = fleet.cluster.hosts.items[fleet.cluster.hosts.items[0] == crowded];
    CS_FREED char *until =
        cs_sprintf("of volume v1 cannot be read until host %s returns", crowded->record.name);
    struct volume_record exported = volume_record_copy(&volume->record);

    (void)state;
    CS_COPY(exported.host, other->record.name);
    exported.revision++;
    sample_put(&fleet.cluster, exported);
    fleet_settle(&fleet);
    assert_shown(&fleet, volume, "state", "'serving'");
    stop_host(&fleet, crowded);
    assert_shown(&fleet, volume, "state", "'offline'");
    assert_problem(&fleet, until);
    assert_problem(&fleet, "too few members left to be written or rebuilt");
    assert_status(&fleet, "rebuild", "null");
    assert_status(&fleet, "unreachable_volumes", "1");
    assert_status(&fleet, "health", "'degraded'");

    CS_AUTO(absentees) absentees = absentees_none(&fleet.cluster);
    struct cs_ranges ranges = volume_unreachable(&fleet.cluster, volume, &absentees);
    uint64_t bytes = 0;

    for (size_t i = 0; i < ranges.count; i++)
        bytes += ranges.items[i].length;
    assert_int_equal(bytes, ((group->disks[0]->host == crowded) + (group->disks[1]->host == crowded)) * 2ULL *
                                CS_SEGMENT_BYTES);
    crowded->up = true;
    fleet_settle(&fleet);
    assert_shown(&fleet, volume, "unreachable", "[]");
    assert_status(&fleet, "problems", "[]");
}

static void a_loss_that_parity_covers_leaves_all_within_reach(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 3, 9, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, 8, PROTECTED(PROTECT_SYNC, .stripe = 4));

    (void)state;
    stop_host(&fleet, fleet.cluster.hosts.items[fleet.cluster.hosts.items[0] == volume->host]);
    assert_shown(&fleet, volume, "state", "'serving'");
    assert_status(&fleet, "unreachable_volumes", "0");
}

static void several_absentees_are_all_named(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 3, 3, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, 4, DEFAULTS);

    (void)state;
    fleet_pull(&fleet, fleet_disk(&fleet, "d1"));
    assert_problem(&fleet, "no other disk has room");
    assert_status(&fleet, "rebuild",
                  "{'groups':0,'done_bytes':0,'total_bytes':0,'held':0,'waiting_for_room':1,'waiting_for_"
                  "delay':0,'starts_in':0}");
    stop_host(&fleet, fleet_host(&fleet, "h2"));
    assert_shown(&fleet, volume, "until", "'enough of these return: host h2, disk d1'");
}

static void a_disk_that_vanishes_is_missing_and_has_neither_path_nor_power(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 2, 4, SMALL_DISK);
    struct disk *disk = fleet_disk(&fleet, "d3");
    struct disk_record record;

    (void)state;
    fleet_wire_up(&fleet);
    CS_COPY(disk->record.path, "/dev/sdc");
    *said_of_disk(disk) =
        (struct disk_report){.awaited = true, .absent = true, .spin = {SPIN_SPINNING, .waiters = 1}};
    assert_problem(&fleet, "disk d3 of host h1 is not online, and its device is missing");
    assert_no_problem(&fleet, "on its way");
    assert_int_equal(disk_power(disk), SPIN_OFF);
    assert_status(&fleet, "spinning", "3");
    assert_field(view_disk(disk), "path", "''");

    record = disk->record;
    CS_COPY(record.host, "h2");
    assert_int_equal(cluster_put_disk(&fleet.cluster, &record, &disk->annotations, CS_IGNORED), 0);
    disk->host->report.stamp.serial = disk->serial;
    assert_problem(&fleet, "disk d3 is on its way to host h2");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_host_with_two_members_of_2_plus_1_takes_only_its_own_data_along),
        cmocka_unit_test(a_loss_that_parity_covers_leaves_all_within_reach),
        cmocka_unit_test(several_absentees_are_all_named),
        cmocka_unit_test(a_disk_that_vanishes_is_missing_and_has_neither_path_nor_power),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
