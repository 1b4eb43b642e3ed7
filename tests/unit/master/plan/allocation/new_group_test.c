#include "tests/unit/support/master_fleet.h"

#include <inttypes.h>

#include "master/plan/allocation/row_layout.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/stale_count.h"

static void the_default_code_leaves_a_disk_spare(void **state)
{
    static const struct {
        unsigned disks;
        const char *code;
        const char *protect;
    } cases[] = {{3, "null", "'local'"},
                 {4, "'1+2'", "'sync'"},
                 {8, "'5+2'", "'sync'"},
                 {16, "'13+2'", "'sync'"},
                 {40, "'13+3'", "'sync'"}};

    (void)state;
    for (size_t i = 0; i < CS_COUNT(cases); i++) {
        CS_AUTO(fleet) fleet = fleet_of(0, 0, 1, cases[i].disks, SMALL_DISK);
        const struct volume *volume = fleet_create(&fleet, 1, DEFAULTS);

        assert_status(&fleet, "code", cases[i].code);
        assert_shown(&fleet, volume, "protect", cases[i].protect);
        if (fleet.cluster.groups.count > 0)
            assert_int_equal(fleet_group_of(&fleet, volume)->record.data, cluster_code(&fleet.cluster).data);
    }
}

static void a_code_that_is_too_wide_is_pointed_out(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 1, 5, SMALL_DISK);

    (void)state;
    fleet_refuses(&fleet, 1, PROTECTED(PROTECT_DEFERRED, ), CS_FULL, "needs 6 disks for a new group, only 5");
    assert_problem(&fleet, "code 4+2 needs 6 disks");
    assert_status(&fleet, "health", "'ok'");
}

static void a_new_group_waits_to_be_cleared(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 3, 7, SMALL_DISK);
    struct cs_error error;
    const struct volume *volume = fleet_try(&fleet, 40, DEFAULTS, &error);
    const struct group *group = fleet_group_of(&fleet, volume);
    json_auto_t *json = annotated_group_to_json(&group->record, &group->annotations);
    struct group_record record;
    struct group_annotations annotations;

    (void)state;
    assert_done(annotated_group_from_json(json, &record, &annotations, &error), error);
    assert_true(record.forming && record.epoch == 1 && record.revision == 1 && record.view == 1);
    assert_int_equal(group_record_stale_count(&record), 6);
    assert_int_equal(record.segments, 40);
    assert_int_equal(record.log_segments, 2);
    assert_string_equal(record.host, volume->record.host);
    assert_int_equal(annotations.verified, fleet.now.seconds);
    assert_non_null(index_find(&fleet.cluster.disks_by_id, &annotations.spare));
    assert_int_equal(group_record_member_on(&record, &annotations.spare), -1);
}

static void logs_are_long_where_the_disks_can_afford_it(void **state)
{
    static const struct {
        uint64_t disk, volume, log;
    } cases[] = {{SMALL_DISK, 1, 2},  {UINT64_C(2) * SMALL_DISK, 100, 2},
                 {1000, 1, 2},        {1100, 1, 16},
                 {1100, 225, 16},     {8000, 1, 16},
                 {LARGE_DISK, 1, 128}};

    (void)state;
    for (size_t i = 0; i < CS_COUNT(cases); i++) {
        CS_AUTO(fleet) fleet = fleet_of(4, 2, 1, 7, cases[i].disk);
        const struct volume *volume = fleet_create(&fleet, cases[i].volume, DEFAULTS);

        assert_int_equal(volume->record.extent_count, 1);
        assert_int_equal(fleet_group_of(&fleet, volume)->record.log_segments, cases[i].log);
    }
}

static void racks_are_used_after_hosts(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(1, 1, 4, 8, SMALL_DISK);

    (void)state;
    CS_COPY(fleet_host(&fleet, "h4")->record.rack, "attic");
    assert_shown(&fleet, fleet_create(&fleet, 1, DEFAULTS), "parity_disks", "['d4']");
}

static void disks_of_any_size_are_filled_in_few_groups_with_parity_all_round(void **state)
{
    static const struct {
        uint64_t segments;
        unsigned data, parity, disks, percent;
    } cases[] = {{SMALL_DISK, 4, 2, 7, 96},   {SMALL_DISK, 4, 2, 6, 96},  {1000, 4, 2, 8, 90},
                 {LARGE_DISK, 13, 3, 17, 99}, {LARGE_DISK, 4, 2, 24, 90}, {LARGE_DISK, 13, 2, 64, 90},
                 {LARGE_DISK, 28, 4, 33, 99}};

    (void)state;
    for (size_t i = 0; i < CS_COUNT(cases); i++) {
        CS_AUTO(fleet) fleet = fleet_of(cases[i].data, cases[i].parity, 1, cases[i].disks, cases[i].segments);
        unsigned width = cases[i].data + cases[i].parity;
        uint64_t ideal =
            (cases[i].disks - (cases[i].disks > width)) * cases[i].segments * cases[i].data / width;

        assert_in_range(fleet_free(&fleet), ideal * cases[i].percent / 100, ideal);
        while (fleet_free(&fleet) > 0)
            fleet_create(&fleet, cs_min(fleet_free(&fleet), 30 * cases[i].segments), DEFAULTS);
        for (size_t j = 0; j < fleet.cluster.disks.count; j++) {
            const struct disk *disk = fleet.cluster.disks.items[j];
            uint64_t parity = 0;

            for (size_t k = 0; k < disk->groups.count; k++) {
                const struct group_record *group = &((const struct group *)disk->groups.items[k])->record;

                assert_in_range(group->log_segments, 2, 128);
                if (group_record_member_on(group, &disk->record.id) >= (int)group->data)
                    parity += group_span(group);
            }
            assert_in_range(disk->groups.count, 0, GROUPS_PER_DISK_MAX / 2);
            assert_in_range(parity, 0, cases[i].segments * 2 / 3);
        }
    }
}

static void small_volumes_make_no_more_than_tens_of_groups(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 1, 7, LARGE_DISK);

    (void)state;
    while (fleet_free(&fleet) >= LARGE_DISK / 50)
        fleet_create(&fleet, LARGE_DISK / 50, DEFAULTS);
    assert_in_range(fleet.cluster.volumes.count, 198, 200);
    assert_in_range(fleet.cluster.groups.count, 8, 32);
}

static void one_small_disk_does_not_cut_down_the_large_ones(void **state)
{
    CS_AUTO(fleet) chosen = fleet_of(4, 2, 1, 6, LARGE_DISK);
    CS_AUTO(fleet) by_default = fleet_of(0, 0, 1, 7, LARGE_DISK);

    (void)state;
    sample_disk(&chosen.cluster, fleet_host(&chosen, "h1"), SMALL_DISK);
    sample_disk(&by_default.cluster, fleet_host(&by_default, "h1"), SMALL_DISK);
    assert_true(fleet_free(&chosen) > 399ULL * LARGE_DISK / 100);
    assert_true(fleet_free(&by_default) > 399ULL * LARGE_DISK / 100);
}

static void the_estimate_for_many_disks_is_cautious(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(13, 2, 10, 150, LARGE_DISK);
    CS_AUTO(space_model) model = space_model_of(&fleet.cluster, fleet.cluster.districts[0]);
    CS_AUTO(extents) extents = {0};
    uint64_t planned = lay_all_rows(&model, 1, &extents);

    (void)state;
    assert_in_range(fleet_free(&fleet), planned * 85 / 100, planned - 1);
    assert_status(&fleet, "survives_hosts", "1");
}

/* No disk can give more than one member to a row, nor its spare. */
static uint64_t ideal_segments(const struct cluster *cluster)
{
    unsigned width = cluster->policy.data + cluster->policy.parity;

    for (uint64_t depth = 1;; depth += 1 + depth / 1000) {
        uint64_t total = 0;

        for (size_t i = 0; i < cluster->disks.count; i++)
            total += cs_min(((const struct disk *)cluster->disks.items[i])->space.segments, depth);
        if (total < depth * (width + 1))
            return depth * cluster->policy.data;
    }
}

static void mixed_sizes_are_used_well(void **state)
{
    struct seeds seeds = seeds_to_try(100, 5000);

    (void)state;
    for (uint64_t seed = seeds.first; seed < seeds.end; seed++) {
        struct rng rng = {seed};
        CS_AUTO(fleet) fleet = fleet_of(2 + (unsigned)rng_below(&rng, 6), 2, 1, 0, 0);
        uint64_t unit = rng_one_in(&rng, 2) ? SMALL_DISK : LARGE_DISK / 8;

        for (uint64_t count = 10 + rng_below(&rng, 12); count > 0; count--)
            sample_disk(&fleet.cluster, fleet_host(&fleet, "h1"), unit + rng_below(&rng, 7 * unit));
        if (fleet_free(&fleet) < ideal_segments(&fleet.cluster) * 80 / 100)
            fail_msg("seed %" PRIu64 ": %" PRIu64 " of %" PRIu64 " segments", seed, fleet_free(&fleet),
                     ideal_segments(&fleet.cluster));
    }
}

/* No host that has a disk to spare has two members fewer than another. */
static void members_are_spread_as_far_as_the_hosts_go(void **state)
{
    struct seeds seeds = seeds_to_try(200, 20000);

    (void)state;
    for (uint64_t seed = seeds.first; seed < seeds.end; seed++) {
        struct rng rng = {seed};
        unsigned hosts = 1 + (unsigned)rng_below(&rng, 8);
        CS_AUTO(fleet)
        fleet = fleet_of(1 + (unsigned)rng_below(&rng, 8), 1 + (unsigned)rng_below(&rng, 4), hosts, 0, 0);
        size_t members[8] = {0};
        size_t most = 0;

        for (uint64_t count = 12 + rng_below(&rng, 12); count > 0; count--)
            sample_disk(&fleet.cluster, fleet.cluster.hosts.items[rng_below(&rng, hosts)],
                        SMALL_DISK + rng_below(&rng, 1000));

        const struct group *group =
            fleet_group_of(&fleet, fleet_create(&fleet, 1 + rng_below(&rng, 50), DEFAULTS));

        for (unsigned member = 0; member < group_width(&group->record); member++)
            most = cs_max(most,
                          ++members[index_position(&fleet.cluster.hosts, group->disks[member]->record.host)]);
        for (unsigned i = 0; i < hosts; i++)
            if (members[i] + 1 < most &&
                members[i] < ((const struct host *)fleet.cluster.hosts.items[i])->disks.count)
                fail_msg("seed %" PRIu64 ": a host has %zu members, and another %zu", seed, members[i], most);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_default_code_leaves_a_disk_spare),
        cmocka_unit_test(a_code_that_is_too_wide_is_pointed_out),
        cmocka_unit_test(a_new_group_waits_to_be_cleared),
        cmocka_unit_test(logs_are_long_where_the_disks_can_afford_it),
        cmocka_unit_test(racks_are_used_after_hosts),
        cmocka_unit_test(disks_of_any_size_are_filled_in_few_groups_with_parity_all_round),
        cmocka_unit_test(small_volumes_make_no_more_than_tens_of_groups),
        cmocka_unit_test(one_small_disk_does_not_cut_down_the_large_ones),
        cmocka_unit_test(the_estimate_for_many_disks_is_cautious),
        cmocka_unit_test(mixed_sizes_are_used_well),
        cmocka_unit_test(members_are_spread_as_far_as_the_hosts_go),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
