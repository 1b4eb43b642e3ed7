#include "clientlib/archive/catalogue/appendix.h"

#include "clientlib/scoped.h"
#include "common/records/geometry.h"
#include "tests/unit/refusal.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/archive_rig.h"

/* Leaves the token append-only. */
static void prepare(struct rig *rig, const char *redundancy)
{
    *rig = (struct rig){.cluster = {.disk_count = 5, .disk_bytes = 8 * CS_MIB, .volume_bytes = 256 * CS_KIB}};
    make_noise("owned/file", 100000, 1, 0);
    make_noise("added/delta", 100000, 1, 1);
    make_noise("added/own", 30000, 2, 0);
    make_noise("next/own", 200000, 3, 0);
    remove_tree("cache");
    rig_create(rig, redundancy, NULL);
    rig_put(rig, "owned");
    rig->cluster.append_only = true;
    rig_put(rig, "added");
}

static void assert_earlier_ones_restore(struct rig *rig)
{
    rig_assert_restores(rig, "owned");
    rig_assert_restores(rig, "added");
}

/* The owner's gc takes it all into the catalogue. */
static void assert_folds(struct rig *rig)
{
    rig->cluster.append_only = false;
    assert_int_equal(rig_gc(rig).problems, 0);
    for (size_t i = 0; i < rig->cluster.volume_count; i++)
        assert_int_not_equal(rig->cluster.volumes[i].name[0], 'a');
    remove_tree("cache");
    assert_earlier_ones_restore(rig);
    assert_int_equal(rig_check(rig).problems, 0);
}

static void kill_at_every_step(const char *redundancy, bool appends)
{
    uint64_t step = 1;

    for (bool killed = true; killed; step++) {
        CS_AUTO(rig) rig;

        prepare(&rig, redundancy);
        rig.cluster.rng = (struct rng){step};
        rig.cluster.steps_to_kill = step;
        rig.cluster.append_only = appends;

        SCOPED_RESULT struct coldstore_archive_report *report =
            coldstore_archive_put(rig.archive, "next", "next", NULL, public_error(&rig.error));

        killed = rig.cluster.steps_to_kill == 0;
        rig.cluster.steps_to_kill = 0;
        if (step % 2)
            remove_tree("cache");
        assert_earlier_ones_restore(&rig);
        assert_true(!report || rig_has(&rig, "next"));
        if (!rig_has(&rig, "next"))
            assert_int_equal(rig_put(&rig, "next").problems, 0);
        assert_folds(&rig);
        rig_assert_restores(&rig, "next");
    }
    assert_true(step > 10);
}

static void a_killed_appender_harms_no_snapshot(void **state)
{
    (void)state;
    kill_at_every_step("parity", true);
    kill_at_every_step("copies", true);
}

static void a_killed_fold_harms_no_snapshot(void **state)
{
    (void)state;
    kill_at_every_step("parity", false);
}

static void records_that_would_take_something_away_are_left_out(void **state)
{
    CS_AUTO(rig) rig;
    CS_AUTO(buffer) records = {0};
    const struct record harmful[] = {
        {RECORD_SNAPSHOT_GONE, .snapshot = {"owned"}},
        {RECORD_SNAPSHOT, .snapshot = {"added", .order = 1}},
        {RECORD_SNAPSHOT, .snapshot = {"no-list", .pages = {(const uint8_t[32]){1}, 32, false}}},
        {RECORD_CHUNK_GONE, .chunk = {1}},
        {RECORD_CHUNK, .chunk = {1, .size = 9, .stored = 9, .address_count = 1, .addresses = {{1, 0}}}},
        {RECORD_CHUNK, .chunk = {CHUNK_NUMBER_MAX - 1, .size = 9, .stored = 9}},
        {RECORD_ADDRESSES, .chunk = {1, .lost = true}},
        {RECORD_ADDRESSES, .chunk = {2, .address_count = 1, .addresses = {{1, 512}}}},
        {RECORD_VOLUME, .usage = {1, 0, false}},
        {RECORD_VOLUME_GONE, .usage = {1, 0, false}},
        {RECORD_SNAPSHOT, .snapshot = {"empty"}},
    };

    (void)state;
    prepare(&rig, "parity");
    for (size_t i = 0; i < CS_COUNT(harmful); i++)
        record_encode(&harmful[i], &records);
    buffer_add(&records, "\xff nonsense", 10);
    rig_forge_appendix(&rig, 1, (struct span){records.bytes, records.size});
    assert_true(rig_has(&rig, "empty")); /* so all were read */
    assert_false(rig_has(&rig, "no-list"));
    assert_earlier_ones_restore(&rig);
    rig_put(&rig, "next");
    assert_folds(&rig);
    rig_assert_restores(&rig, "next");
}

static void a_newer_appendix_is_refused_until_it_is_given_up(void **state)
{
    CS_AUTO(rig) rig;

    (void)state;
    prepare(&rig, "parity");
    rig_forge_appendix(&rig, 2, (struct span){(const uint8_t *)"?", 1});
    assert_earlier_ones_restore(&rig);
    rig.cluster.append_only = false;
    assert_null(coldstore_archive_gc(rig.archive, public_error(&rig.error)));
    assert_error(&rig.error, CS_UNSUPPORTED, "a newer version");
    coldstore_free(coldstore_archive_accept(rig.archive, NULL));
    assert_folds(&rig);
}

static void any_disk_of_an_appendix_may_be_away(void **state)
{
    (void)state;
    for (unsigned disk = 0; disk < 5; disk++) {
        CS_AUTO(rig) rig;

        prepare(&rig, "copies");
        rig.cluster.dead[disk] = true;
        remove_tree("cache");
        assert_earlier_ones_restore(&rig);
        rig_put(&rig, "next");
        rig.cluster.dead[disk] = false;
        assert_folds(&rig);
        rig_assert_restores(&rig, "next");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_killed_appender_harms_no_snapshot),
        scratch_test(a_killed_fold_harms_no_snapshot),
        scratch_test(records_that_would_take_something_away_are_left_out),
        scratch_test(a_newer_appendix_is_refused_until_it_is_given_up),
        scratch_test(any_disk_of_an_appendix_may_be_away),
    };

    rig_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
