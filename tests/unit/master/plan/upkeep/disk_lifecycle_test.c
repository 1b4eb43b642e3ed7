#include "master/plan/upkeep/disk_lifecycle.h"

#include <math.h>

#include "master/plan/allocation/placement.h"
#include "tests/unit/support/master_fleet.h"
#include "tests/unit/support/random.h"

static struct disk *add_pending(struct fleet *fleet, struct host *host, uint64_t segments, unsigned burn_in)
{
    struct disk *disk = sample_disk(&fleet->cluster, host, segments);
    struct disk_record record = disk->record;
    struct disk_annotations annotations = {.added = fleet->now.seconds};
    struct cs_error error;

    record.state = DISK_PENDING;
    record.burn_in = burn_in;
    assert_done(cluster_put_disk(&fleet->cluster, &record, &annotations, &error), error);
    return disk;
}

static void a_disk_burns_in_and_waits_until_space_runs_low(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 4, 1000);
    struct disk *good = add_pending(&fleet, fleet_host(&fleet, "h1"), 1000, 60);
    struct disk *bad = add_pending(&fleet, fleet_host(&fleet, "h1"), 1000, 60);

    (void)state;
    fleet_settle(&fleet);
    fleet_create(&fleet, fleet_free(&fleet), (struct creation){0});
    assert_int_equal(good->space.taken_count + bad->space.taken_count, 0);
    said_of_disk(good)->burn_in = BURN_IN_PASSED;
    said_of_disk(bad)->burn_in = BURN_IN_FAILED;
    fleet_maintain(&fleet);
    fleet_settle(&fleet);
    assert_true(good->record.state == DISK_PENDING && good->record.burn_in == 0 &&
                bad->record.state == DISK_EXPIRED);

    fleet.cluster.policy.low_water = 40;
    fleet.cluster.policy.max_data = 3;
    fleet_settle(&fleet);
    assert_int_equal(good->record.state, DISK_CONTRIBUTING);
    assert_int_equal(((struct group *)good->groups.items[0])->record.data, 3);
}

static void a_group_is_not_widened_if_it_would_survive_fewer_hosts(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 3, 9, 1000);

    (void)state;
    fleet_settle(&fleet);
    fleet_create(&fleet, 10, (struct creation){0});
    fleet.cluster.policy.max_data = 13;

    CS_AUTO(space_model) model = space_model_of(&fleet.cluster, fleet.cluster.districts[0]);
    CS_AUTO(relocation) plan = plan_widening(&model, 1000);

    assert_int_equal(plan.groups.count, 0);
}

static void a_failing_disk_is_copied_off_and_a_burn_in_gives_way_to_that(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 3, 1000);
    struct disk *failing = fleet_disk(&fleet, "d1");

    (void)state;
    fleet_settle(&fleet);
    fleet_create(&fleet, 900, (struct creation){0});
    said_of_disk(failing)->smart.reallocated_sectors = 100;
    fleet_maintain(&fleet);
    assert_non_null(strstr(fleet.news, "reallocated"));
    assert_problem(&fleet, "no other disk has room");

    struct disk *fresh = add_pending(&fleet, failing->host, 1000, 86400);

    fleet_report(&fleet);
    said_of_disk(failing)->smart.reallocated_sectors = 100;
    fleet_maintain(&fleet);
    assert_true(fresh->incoming_groups.count > 0 && fresh->incoming_groups.count == failing->groups.count);
    fleet_settle(&fleet);
    assert_true(failing->record.state == DISK_EXPIRED && fleet.rebuilt_segments == 0);
    assert_problem(&fleet, "may be pulled");
}

static void repairs_weigh_towards_retirement(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 4, 1000);
    struct disk *rotting = fleet_disk(&fleet, "d1");

    (void)state;
    fleet_create(&fleet, 100, (struct creation){0});
    said_of_disk(rotting)->repaired_blocks = 9999;
    fleet_maintain(&fleet);
    assert_false(disk_is_retiring(rotting));
    said_of_disk(rotting)->repaired_blocks++;
    fleet_maintain(&fleet);
    assert_true(disk_is_retiring(rotting));
    assert_problem(&fleet, "blocks have had to be repaired");
}

static void a_costly_disk_is_copied_off_only_when_it_spins(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 6, 1000);
    struct disk *costly = fleet_disk(&fleet, "d1");

    (void)state;
    fleet_settle(&fleet);
    fleet_create(&fleet, 100, (struct creation){0});
    costly->annotations.milliwatts = 20000;
    fleet.cluster.policy.retire_ratio = 3;
    said_of_disk(costly)->spin.state = SPIN_STANDBY;
    fleet_maintain(&fleet);
    assert_true(costly->annotations.retirement == RETIREMENT_PROPOSED &&
                !((struct group *)costly->groups.items[0])->incoming);
    assert_status(&fleet, "settled", "true");
    fleet_settle(&fleet);
    assert_int_equal(costly->record.state, DISK_EXPIRED);
}

static void disks_that_vanish_together_are_not_rebuilt(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 2, 4, 16, 1000);

    (void)state;
    fleet.cluster.policy.outage_disks = 4;
    fleet_settle(&fleet);
    fleet_create(&fleet, 2000, (struct creation){0});
    for (size_t i = 0; i < 16; i += 4)
        fleet_pull(&fleet, fleet.cluster.disks.items[i]);
    fleet_wait(&fleet, 10 * FLEET_DELAY);
    assert_int_equal(fleet.rebuilt_segments, 0);
    assert_problem(&fleet, "4 disks have vanished together");
    assert_non_null(strstr(fleet.news, "held"));

    index_remove(&fleet.pulled, fleet_disk(&fleet, "d13"));
    fleet_wait(&fleet, FLEET_DELAY - 1);
    assert_int_equal(fleet.rebuilt_segments, 0);
    fleet_wait(&fleet, 2);
    assert_true(fleet.rebuilt_segments > 0);
    assert_status(&fleet, "health", "'ok'");
}

static void a_split_moves_no_data_and_its_groups_are_still_rebuilt(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(6, 2, 32, DISTRICT_DISKS, 200);
    struct cluster *cluster = &fleet.cluster;

    (void)state;
    fleet_settle(&fleet);

    struct group *group = fleet_group_of(&fleet, fleet_create(&fleet, 100, (struct creation){0}));
    uint64_t revision = group->record.revision;
    struct disk *stranger = NULL;

    assert_int_equal(cluster->district_count, 1);
    sample_disk(cluster, cluster->hosts.items[0], 200);
    fleet_settle(&fleet);
    assert_true(cluster->district_count == 2 && group->record.revision == revision);

    CS_AUTO(space_model) model = space_model_of(cluster, group->host->district);

    assert_in_range(model.bin_count, DISTRICT_DISKS / 4, DISTRICT_DISKS * 3 / 4);
    for (unsigned member = 0; member < 8; member++)
        stranger =
            group->disks[member]->host->district != group->host->district ? group->disks[member] : stranger;
    assert_non_null(stranger);
    fleet_pull(&fleet, stranger);
    fleet_wait(&fleet, FLEET_DELAY);
    assert_int_equal(stranger->record.state, DISK_EXPIRED);
    assert_status(&fleet, "health", "'ok'");
}

/* Twenty years, in months. Disks grow by a fifth each year at the same watts, 3% of them fail each year, half
 * of those with a warning, and the data grows by a tenth. The operator only adds disks, when told that room
 * is short. */

enum {
    MONTHS = 20 * 12,
    MONTH_SECONDS = 30 * 24 * 60 * 60,
    FIRST_SEGMENTS = 20000,
};

struct ledger {
    double watts;
    double raw;
    double stored;
    unsigned disks;
};

static struct ledger audit(const struct fleet *fleet)
{
    const struct cluster *cluster = &fleet->cluster;
    struct ledger ledger = {0};

    for (size_t i = 0; i < cluster->groups.count; i++) {
        const struct group *group = cluster->groups.items[i];

        assert_int_equal(group_tolerance(group).disks, 3);
        assert_in_range(group->record.data, 6, 13);
        for (unsigned member = 0; member < group_width(&group->record); member++)
            assert_true(group->disks[member]->record.state == DISK_CONTRIBUTING &&
                        group_record_member_on(&group->record, &group->disks[member]->record.id) ==
                            (int)member);
    }
    for (size_t i = 0; i < cluster->disks.count; i++) {
        const struct disk *disk = cluster->disks.items[i];
        bool counts = disk->record.state != DISK_EXPIRED;

        assert_true(counts || disk->space.taken_count == 0);
        ledger.watts += counts * disk_watts(disk);
        ledger.raw += counts * (double)disk->record.segments;
        ledger.disks += counts;
    }
    for (size_t i = 0; i < cluster->volumes.count; i++)
        ledger.stored +=
            (double)((const struct volume *)cluster->volumes.items[i])->record.size / CS_SEGMENT_BYTES;
    return ledger;
}

static void buy_disks(struct fleet *fleet, struct rng *rng, unsigned month, unsigned count)
{
    for (; count > 0; count--)
        add_pending(fleet, fleet->cluster.hosts.items[rng_below(rng, fleet->cluster.hosts.count)],
                    (uint64_t)(FIRST_SEGMENTS * pow(1.2, month / 12.0)), 0);
    fleet_settle(fleet);
}

static void let_disks_fail(struct fleet *fleet, struct rng *rng, unsigned month)
{
    for (size_t i = 0; i < fleet->cluster.disks.count; i++) {
        struct disk *disk = fleet->cluster.disks.items[i];

        if (disk->record.state == DISK_EXPIRED || !rng_one_in(rng, 400))
            continue;
        if (fleet->cluster.policy.retire_ratio && rng_one_in(rng, 2)) {
            said_of_disk(disk)->smart.failing = true;
            fleet_maintain(fleet);
        } else {
            fleet_pull(fleet, disk);
        }
        fleet_wait(fleet, FLEET_DELAY);
        for (unsigned bought = 0; disk->record.state != DISK_EXPIRED; bought++) {
            assert_true(bought < 16);
            buy_disks(fleet, rng, month, 1);
        }
    }
}

static struct ledger run_for_decades(unsigned retire_ratio)
{
    CS_AUTO(fleet) fleet = fleet_of(6, 3, 12, 60, FIRST_SEGMENTS);
    struct rng rng = {1};
    struct cs_error error;
    struct ledger ledger = {0};

    fleet.cluster.policy = (struct policy){6,
                                           3,
                                           .max_data = 13,
                                           .low_water = 10,
                                           .retire_ratio = retire_ratio,
                                           .outage_disks = 4,
                                           .rebuild_delay = FLEET_DELAY};
    fleet_settle(&fleet);
    fleet_create(&fleet, fleet_free(&fleet) / 2, (struct creation){0});
    for (unsigned month = 0; month < MONTHS; month++) {
        let_disks_fail(&fleet, &rng, month);
        ledger = audit(&fleet);
        /* A third of the raw room is kept in hand. */
        while (ledger.raw < 2 * ledger.stored) {
            buy_disks(&fleet, &rng, month, 1);
            ledger = audit(&fleet);
        }
        for (unsigned bought = 0; month % 6 == 0 && !fleet_try(&fleet, (uint64_t)(ledger.stored * 0.05),
                                                               (struct creation){0}, &error);
             bought++) {
            assert_true(bought < 16);
            buy_disks(&fleet, &rng, month, 1);
        }
        fleet_wait(&fleet, MONTH_SECONDS);
    }
    ledger = audit(&fleet);
    print_message(
        "retire_ratio %u: %u disks, %.2f W per TB stored; %.1f times that has been moved, and %.1f rebuilt\n",
        retire_ratio, ledger.disks, ledger.watts / (ledger.stored * CS_SEGMENT_BYTES / 1e12),
        (double)fleet.moved_segments / ledger.stored, (double)fleet.rebuilt_segments / ledger.stored);
    return ledger;
}

static void twenty_years_end_with_fewer_watts_than_replacing_on_failure(void **state)
{
    struct ledger planned = run_for_decades(3);
    struct ledger plain = run_for_decades(0);

    (void)state;
    assert_true(planned.watts / planned.stored < plain.watts / plain.stored);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_disk_burns_in_and_waits_until_space_runs_low),
        cmocka_unit_test(a_group_is_not_widened_if_it_would_survive_fewer_hosts),
        cmocka_unit_test(a_failing_disk_is_copied_off_and_a_burn_in_gives_way_to_that),
        cmocka_unit_test(repairs_weigh_towards_retirement),
        cmocka_unit_test(a_costly_disk_is_copied_off_only_when_it_spins),
        cmocka_unit_test(disks_that_vanish_together_are_not_rebuilt),
        cmocka_unit_test(a_split_moves_no_data_and_its_groups_are_still_rebuilt),
        cmocka_unit_test(twenty_years_end_with_fewer_watts_than_replacing_on_failure),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
