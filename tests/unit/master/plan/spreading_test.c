#include "tests/unit/support/master_fleet.h"

#include "common/base/random.h"
#include "master/plan/spreading.h"

static void give_up(struct fleet *fleet, const struct disk *disk, const struct disk *successor)
{
    struct disk_record record = disk->record;
    struct disk_annotations annotations = {0};

    if (successor)
        annotations.successor = successor->record.id;
    record.state = DISK_EXPIRED;
    assert_int_equal(cluster_put_disk(&fleet->cluster, &record, &annotations, CS_IGNORED), 0);
    fleet_pull(fleet, (struct disk *)disk);
    fleet_settle(fleet);
}

static struct disk *add_disk(struct fleet *fleet, const char *host)
{
    struct host *found = fleet_host(fleet, host);

    return sample_disk(&fleet->cluster, found ? found : sample_host(&fleet->cluster, host, ""), SMALL_DISK);
}

static void protection_that_a_rebuild_has_cost_comes_back_with_a_new_disk(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 3, 4, SMALL_DISK);

    (void)state;
    fleet_create(&fleet, 100, DEFAULTS);
    assert_status(&fleet, "survives_hosts", "1");
    give_up(&fleet, fleet_disk(&fleet, "d2"), NULL);
    assert_status(&fleet, "survives_hosts", "0");
    assert_problem(&fleet, "less protection than before");
    assert_problem(&fleet, "add a disk to host h2");
    assert_status(&fleet, "moving", "false");

    struct disk *fresh = add_disk(&fleet, "h2");

    fresh->record.state = DISK_PENDING;
    fresh->record.burn_in = 86400;
    fleet_settle(&fleet);
    assert_problem(&fleet, "wait for the burn-in of disk d5");
    fresh->record.burn_in = 0;
    assert_status(&fleet, "moving", "true");
    fleet_settle(&fleet);
    assert_status(&fleet, "survives_hosts", "1");
    assert_status(&fleet, "problems", "[]");
    assert_status(&fleet, "moving", "false");
}

static void data_spreads_to_new_hosts_only_once_that_gains_something(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 1, 7, SMALL_DISK);

    (void)state;
    fleet_create(&fleet, 60, DEFAULTS);
    assert_status(&fleet, "advice", "''");
    add_disk(&fleet, "h2");
    add_disk(&fleet, "h2");
    fleet_settle(&fleet);
    assert_status(&fleet, "advice",
                  "'to survive the loss of a host, have disks on 3 hosts, which code 4+2 needs; members then "
                  "move there by themselves'");
    add_disk(&fleet, "h3");
    fleet_settle(&fleet);
    assert_int_equal(fleet.moved_segments, 0);
    add_disk(&fleet, "h3");
    fleet_settle(&fleet);
    assert_status(&fleet, "survives_hosts", "1");
    assert_status(&fleet, "advice", "''");
}

static void a_disk_that_a_failover_has_displaced_moves_no_data(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 3, 6, SMALL_DISK);
    struct disk *disk = fleet_group_of(&fleet, fleet_create(&fleet, 10, DEFAULTS))->disks[2];
    struct disk_record record = disk->record;
    struct disk_annotations annotations = disk->annotations;

    (void)state;
    CS_COPY(annotations.home, record.host);
    CS_COPY(record.host, "h1");
    assert_int_equal(cluster_put_disk(&fleet.cluster, &record, &annotations, CS_IGNORED), 0);
    fleet_wait(&fleet, 2 * FLEET_DELAY);
    assert_int_equal(fleet.moved_segments, 0);
    assert_problem(&fleet, "coldstore host restore");
    disk->annotations.home[0] = '\0';
    fleet_settle(&fleet);
    assert_status(&fleet, "survives_hosts", "1");
}

static void a_move_gives_way_to_a_rebuild(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 2, 3, SMALL_DISK);
    const struct group *group = fleet_group_of(&fleet, fleet_create(&fleet, 10, DEFAULTS));

    (void)state;
    fleet.hold_recovery = true;

    const struct disk *fresh = add_disk(&fleet, "h3");

    fleet_settle(&fleet);
    assert_true(group_is_spreading(group));
    assert_status(&fleet, "settled", "true");
    assert_status(&fleet, "moving", "true");
    give_up(&fleet, fleet_disk(&fleet, "d2"), NULL);
    assert_null(group->incoming);
    assert_true(group_record_member_on(&group->record, &fresh->record.id) >= 0);
}

static void a_successor_gets_the_members_of_the_disk_that_it_replaces(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 6, SMALL_DISK);
    const struct disk *old = cluster_first_disk(&fleet.cluster, fleet_create(&fleet, 100, DEFAULTS));
    size_t members = old->groups.count;
    struct disk *fresh = add_disk(&fleet, "h1");

    (void)state;
    fresh->annotations.milliwatts = 9000;
    give_up(&fleet, old, fresh);
    assert_int_equal(fresh->groups.count, members);
}

/* Over every choice of as many disks as the group has members. */
static unsigned best_tolerance(const struct cluster *cluster, const struct group_record *group)
{
    unsigned best = 0;

    for (unsigned set = 0; set < 1U << cluster->disks.count; set++) {
        const struct disk *disks[GROUP_MEMBERS_MAX];
        unsigned count = 0;

        for (size_t i = 0; i < cluster->disks.count; i++)
            if (set >> i & 1)
                disks[count++] = cluster->disks.items[i];
        if (count == group_width(group))
            best = (unsigned)cs_max(best, tolerance_of(disks, count, group->data).hosts);
    }
    return best;
}

static void every_cluster_ends_up_surviving_all_that_it_could(void **state)
{
    (void)state;
    for (uint64_t seed = 1; seed <= 150; seed++) {
        struct rng rng = {seed};
        unsigned data = 1 + (unsigned)rng_below(&rng, 4);
        unsigned parity = 1 + (unsigned)rng_below(&rng, 3);
        CS_AUTO(fleet) fleet = fleet_of(data, parity, 1, data + parity, SMALL_DISK);
        const struct group *group = fleet_group_of(&fleet, fleet_create(&fleet, 4, DEFAULTS));

        for (int added = 0; added < 6; added++) {
            char host[] = {'h', (char)('1' + rng_below(&rng, 6)), '\0'};

            add_disk(&fleet, host);
            fleet_settle(&fleet);
            if (group_tolerance(group).hosts != best_tolerance(&fleet.cluster, &group->record))
                fail_msg("seed %d, after %d disks", (int)seed, added + 1);
        }
        assert_int_equal(fleet.rebuilt_segments, 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(protection_that_a_rebuild_has_cost_comes_back_with_a_new_disk),
        cmocka_unit_test(data_spreads_to_new_hosts_only_once_that_gains_something),
        cmocka_unit_test(a_disk_that_a_failover_has_displaced_moves_no_data),
        cmocka_unit_test(a_move_gives_way_to_a_rebuild),
        cmocka_unit_test(a_successor_gets_the_members_of_the_disk_that_it_replaces),
        cmocka_unit_test(every_cluster_ends_up_surviving_all_that_it_could),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
