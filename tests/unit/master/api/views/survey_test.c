#include "tests/unit/support/master_fleet.h"

#include <inttypes.h>

#include "tests/unit/support/random.h"

enum {
    HOSTS = 32,
    DISKS = 3 * DISTRICT_DISKS + HOSTS,
    EARLY_VOLUMES = 6,
};

static struct host *host_number(const struct fleet *fleet, uint64_t number)
{
    return fleet->cluster.hosts.items[number % fleet->cluster.hosts.count];
}

static void create_near(struct fleet *fleet, const struct host *host, enum protection protect)
{
    struct creation creation = {.protect_given = true, .protect = protect};

    CS_COPY(creation.near_host, host->record.name);
    fleet_create(fleet, 10, creation);
}

/* The first volumes are made while it has one district, so their groups reach into several. */
static struct fleet large_fleet(void)
{
    struct fleet fleet = fleet_of(2, 1, HOSTS, HOSTS, SMALL_DISK);

    for (unsigned i = 0; i < EARLY_VOLUMES; i++)
        create_near(&fleet, host_number(&fleet, 5 * (uint64_t)i), PROTECT_SYNC);
    while (fleet.cluster.disks.count < DISKS)
        sample_disk(&fleet.cluster, host_number(&fleet, fleet.cluster.disks.count), SMALL_DISK);
    fleet_settle(&fleet);
    assert_int_equal(fleet.cluster.district_count, 4);
    return fleet;
}

static size_t districts_visited(const struct fleet *fleet)
{
    CS_AUTO(status_scope) scope = survey_scope(&fleet->cluster, 0);

    return scope.districts.count;
}

/* Returns the status as it is when every district is visited. */
static json_t *status_in_full(struct fleet *fleet)
{
    struct cluster *cluster = &fleet->cluster;
    bool quiet[4];

    districts_visited(fleet);
    for (size_t i = 0; i < CS_COUNT(quiet); i++) {
        quiet[i] = cluster->districts[i]->survey.quiet;
        cluster->districts[i]->survey.quiet = false;
    }
    assert_int_equal(districts_visited(fleet), CS_COUNT(quiet));

    json_t *status = view_status(cluster, "m1", NULL, 0, 0);

    for (size_t i = 0; i < CS_COUNT(quiet); i++)
        cluster->districts[i]->survey.quiet = quiet[i];
    return status;
}

static void only_districts_that_change_or_have_something_to_say_are_visited(void **state)
{
    CS_AUTO(fleet) fleet = large_fleet();
    struct disk *idle = fleet.cluster.disks.items[DISKS - 1];
    struct district *home = idle->host->district;
    size_t surveyed = 0;

    (void)state;
    assert_int_equal(districts_visited(&fleet), 0);
    assert_status(&fleet, "disks_online", "3104");
    assert_status(&fleet, "survives_disks", "1");

    /* No report has said so, and so no disk may have been looked at. */
    said_of_disk(idle)->online = false;
    assert_status(&fleet, "disks_online", "3104");

    host_mark_dirty(idle->host);
    assert_status(&fleet, "disks_online", "3103");
    assert_int_equal(districts_visited(&fleet), 1);
    assert_false(home->survey.quiet);

    CS_AUTO(status_scope) later = survey_scope(&fleet.cluster, 1000);

    for (size_t i = 0; i < fleet.cluster.district_count; i++)
        surveyed += fleet.cluster.districts[i]->survey.taken_ms == 1000;
    assert_int_equal(surveyed, 0);
}

/* Only the hosts that a change concerns report, so that the other districts stay as they were surveyed. */
static void change_something(struct fleet *fleet, struct rng *rng)
{
    struct cluster *cluster = &fleet->cluster;
    const struct volume *volume = cluster->volumes.items[rng_below(rng, cluster->volumes.count)];
    const struct group *group = fleet_group_of(fleet, volume);
    struct disk *disk = group ? group->disks[rng_below(rng, 3)] : cluster_first_disk(cluster, volume);
    uint64_t choice = rng_below(rng, 8);

    if (choice == 0) {
        create_near(fleet, host_number(fleet, rng_below(rng, HOSTS)),
                    rng_below(rng, 2) ? PROTECT_SYNC : PROTECT_LOCAL);
    } else if (choice == 1) {
        disk->host->up = false;
        host_mark_dirty(disk->host);
    } else if (choice <= 4) {
        sample_obey(cluster, disk->host);
        said_of_disk(disk)->online = choice != 2;
        said_of_disk(disk)->repaired_blocks = rng_below(rng, 100);
        said_of_disk(disk)->spin = (struct spin_report){.state = SPIN_STANDBY, .waiters = choice == 3};
    } else {
        foreach (struct host *host, IN_INDEX(&cluster->hosts))
            sample_obey(cluster, host);
    }
}

static void a_status_is_the_same_as_one_that_visits_everything(void **state)
{
    struct seeds seeds = seeds_to_try(3, 50);

    (void)state;
    for (uint64_t seed = seeds.first; seed < seeds.end; seed++) {
        CS_AUTO(fleet) fleet = large_fleet();
        struct rng rng = {seed};
        size_t partial = 0;

        for (int step = 0; step < 40; step++) {
            change_something(&fleet, &rng);

            json_auto_t *status = view_status(&fleet.cluster, "m1", NULL, 0, 0);
            json_auto_t *full = status_in_full(&fleet);

            if (!json_equal(status, full))
                fail_msg("COLDSTORE_SEED=%" PRIu64 ": the statuses differ at step %d", seed, step);
            partial += districts_visited(&fleet) % 4 != 0;
        }
        assert_true(partial > 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_districts_that_change_or_have_something_to_say_are_visited),
        cmocka_unit_test(a_status_is_the_same_as_one_that_visits_everything),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
