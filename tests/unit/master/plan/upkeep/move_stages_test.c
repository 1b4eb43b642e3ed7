/* Moves over real claims and stores. A seed decides who acts next, which disk is away, when everything
 * restarts and when the operator thinks again. At every moment, a rescue from the disks alone must lead to
 * places that have the volume's bytes. */
#include "master/plan/upkeep/move_stages.h"

#include <inttypes.h>

#include "master/plan/upkeep/code_change.h"
#include "tests/unit/support/records_rig.h"
#include "tests/unit/unit.h"

enum {
    STEPS = 150,
    SEGMENTS = 6,
};

static bool is_same_segment(const struct extent *a, uint64_t in_a, const struct extent *b, uint64_t in_b)
{
    return cs_id_equal(&a->disk, &b->disk) && cs_id_equal(&a->group, &b->group) && a->slot == b->slot &&
           a->start + in_a == b->start + in_b;
}

static void assert_segment_is_right(const struct volume_record *truth, const struct volume_record *found,
                                    unsigned column, uint64_t depth)
{
    const struct volume_move *move = &truth->move;
    uint64_t in_truth;
    uint64_t in_found;
    const struct extent *own = &truth->extents[volume_record_extent_at(truth, column, depth, &in_truth)];
    const struct extent *rescued = &found->extents[volume_record_extent_at(found, column, depth, &in_found)];

    assert_true(is_same_segment(own, in_truth, rescued, in_found) ||
                (move->stage == MOVE_SWITCHED && move->column == column &&
                 depth - move->depth < move->other.segments &&
                 is_same_segment(&move->other, depth - move->depth, rescued, in_found)));
}

static void assert_rescue_is_right(struct records_rig *rig, const struct volume_record *truth)
{
    CS_AUTO(cluster) nothing = cluster_of(SAMPLE_EPOCH);
    CS_AUTO(rescue_plan) rescue = records_rig_plan_rescue(rig, &nothing);
    const struct volume *volume = index_find(&rescue.cluster.volumes_by_id, &truth->id);

    assert_non_null(volume);
    assert(volume);
    assert_int_equal(volume->record.move.stage, MOVE_NONE);
    for (unsigned segment = 0; segment < SEGMENTS; segment++)
        assert_segment_is_right(truth, &volume->record, segment % truth->stripe, segment / truth->stripe);
    foreach (const struct extent *extent, IN_ARRAY(volume->record.extents, volume->record.extent_count))
        assert_true(extent_is_in_group(extent) ||
                    claims_serve(&records_rig_disk(rig, &extent->disk)->claims, &truth->id, extent));
}

static void order(struct records_rig *rig, const struct cs_id *disk, bool local, bool wanted)
{
    struct cluster *cluster = &rig->fleet.cluster;

    if (local)
        fleet_set_retirement(&rig->fleet, index_find(&cluster->disks_by_id, disk),
                             wanted ? RETIREMENT_ORDERED : RETIREMENT_DECLINED);
    else
        cluster->policy = policy_with_code(&cluster->policy, (struct code){wanted ? 3 : 2, 2});
}

struct tally {
    unsigned switches;
    unsigned returns; /* from a switch */
    unsigned abandoned;
};

static void count(struct tally *tally, const struct volume_move *before, const struct volume_move *after)
{
    tally->switches += before->stage == MOVE_COPYING && after->stage == MOVE_SWITCHED;
    tally->returns +=
        before->stage == MOVE_SWITCHED && after->stage == MOVE_SWITCHED && before->since != after->since;
    tally->abandoned +=
        (before->stage == MOVE_CLEARING || before->stage == MOVE_COPYING) && after->stage == MOVE_RELEASING;
}

static void run_seed(uint64_t seed, struct tally *tally)
{
    CS_AUTO(records_rig) rig;
    struct cluster *cluster = &rig.fleet.cluster;
    struct rng rng = {seed};
    bool local = seed % 2;
    struct rigged_disk *away = NULL;
    struct cs_error error;

    records_rig_init(&rig, false);

    const struct volume *volume =
        fleet_try(&rig.fleet, SEGMENTS,
                  PROTECTED(local ? PROTECT_LOCAL : PROTECT_SYNC, .stripe = 1 + seed / 2 % 2), &error);

    assert_done(volume ? 0 : -1, error);
    assert(volume);
    records_rig_settle(&rig);

    struct cs_id id = volume->record.id;
    struct cs_id first = cluster_first_disk(cluster, volume)->record.id;

    order(&rig, &first, local, true);
    for (int step = 0; step < STEPS; step++) {
        struct volume_move before = volume->record.move;

        rig.fleet.now.ms += 1000;
        records_rig_act(&rig, rng_below(&rng, RIG_HOSTS + 1));
        count(tally, &before, &volume->record.move);
        if (rng_one_in(&rng, away ? 10 : before.stage == MOVE_SWITCHED ? 4 : 20)) {
            struct rigged_disk *disk = away ? away : &rig.disks[rng_below(&rng, RIG_DISKS)];

            away = (disk->away = !disk->away) ? disk : NULL;
        }
        if (rng_one_in(&rng, 25))
            order(&rig, &first, local, !rng_one_in(&rng, 3));
        if (!local || !away)
            assert_rescue_is_right(&rig, &volume->record);
    }
    if (away)
        away->away = false;
    order(&rig, &first, local, true);
    if (seed % 3 == 0)
        records_rig_rescue(&rig);
    else
        records_rig_restart(&rig, cluster);
    records_rig_settle(&rig);
    volume = index_find(&cluster->volumes_by_id, &id);
    assert_int_equal(volume->record.move.stage, MOVE_NONE);
    for (size_t i = 0; i < volume->record.extent_count; i++)
        assert_false(extent_has_to_leave(cluster, &volume->record.extents[i]));
    foreach (const struct group *group, IN_INDEX(&cluster->groups))
        assert_int_equal(group->record.data, 3);
    assert_true(!local || records_rig_disk(&rig, &first)->claims.count == 0);
    assert_rescue_is_right(&rig, &volume->record);
}

static void the_disks_alone_are_right_at_every_moment_of_a_move(void **state)
{
    struct seeds seeds = seeds_to_try(40, 5000);
    struct tally tally = {0};

    (void)state;
    for (uint64_t seed = seeds.first; seed < seeds.end; seed++) {
        print_message("seed %" PRIu64 "\n", seed);
        run_seed(seed, &tally);
    }
    print_message("%u switches, %u returns, %u given up\n", tally.switches, tally.returns, tally.abandoned);
    assert_true(seeds.end - seeds.first < 40 ||
                (tally.switches > 0 && tally.returns > 0 && tally.abandoned > 0));
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_disks_alone_are_right_at_every_moment_of_a_move)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
