/* What storing costs, in bytes and in disks that wake. */
#include <fcntl.h>

#include "clientlib/archive/catalogue/transaction.h"
#include "clientlib/scoped.h"
#include "common/base/clock.h"
#include "common/records/geometry.h"
#include "tests/unit/refusal.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/archive_rig.h"

#define ROOMY                                                                                \
    {                                                                                        \
        .cluster = {.disk_count = 6, .disk_bytes = 64 * CS_MIB, .volume_bytes = 4 * CS_MIB } \
    }
#define TINY_DISKS                                             \
    {                                                          \
        .cluster = {.disk_count = 64, .volume_bytes = CS_MIB } \
    }

static void duplicates_cost_nothing_and_edits_little(void **state)
{
    CS_AUTO(rig) rig = ROOMY;

    (void)state;
    make_noise("one/a", 5 * CS_MIB, 1, 0);
    make_noise("one/same", 5 * CS_MIB, 1, 0);
    make_noise("two/renamed", 5 * CS_MIB, 1, 0);
    make_noise("three/edited", 5 * CS_MIB, 1, 1);
    rig_create(&rig, "parity", NULL);
    assert_in_range(rig_put(&rig, "one").written_bytes, 5 * CS_MIB, 5 * CS_MIB + 200);
    assert_int_equal(rig_put(&rig, "two").written_bytes, 0);
    assert_in_range(rig_put(&rig, "three").written_bytes, 1, 5 * CS_MIB / 20);
    assert_int_equal(rig_stats(&rig).logical_bytes, 20 * CS_MIB);
    rig_assert_restores(&rig, "one");
    rig_assert_restores(&rig, "three");
}

static int find_deepest(struct transaction *transaction, void *deepest, struct cs_error *error)
{
    CS_AUTO(scan) scan = {.kind = RECORD_CHUNK};

    while (catalogue_next(transaction->archive->cache, &scan))
        *(uint64_t *)deepest = cs_max(*(uint64_t *)deepest, scan.record.chunk.depth);
    return cache_status(transaction->archive->cache, error);
}

static void chains_are_bounded_and_deltas_go_on(void **state)
{
    CS_AUTO(rig) rig = ROOMY;
    uint64_t deepest = 0;

    (void)state;
    rig_create(&rig, "parity", NULL);
    for (uint8_t edition = 0; edition < (uint8_t)(3 * CHAIN_MAX); edition++) {
        CS_FREED char *name = cs_sprintf("s%d", edition);
        CS_FREED char *apart = cs_sprintf("%s/file", name);
        CS_FREED char *together = cs_sprintf("all/%d", edition);

        make_noise(apart, 15000, 1, edition);
        make_noise(together, 15000, 2, edition);
        assert_in_range(rig_put(&rig, name).written_bytes, 1, edition ? 100 : 15001);
        rig_assert_restores(&rig, name);
    }
    assert_in_range(rig_put(&rig, "all").written_bytes, 15000, 17000);
    rig_assert_restores(&rig, "all");
    assert_done(transaction_run(rig.archive, ACCESS_READ, find_deepest, &deepest, &rig.error), rig.error);
    assert_int_equal(deepest, CHAIN_MAX);
}

static uint64_t put_again(struct rig *rig, const char *snapshot)
{
    assert_int_equal(rename("tree", snapshot), 0);

    uint64_t unchanged = rig_put(rig, snapshot).unchanged_files;

    rig_assert_restores(rig, snapshot);
    assert_int_equal(rename(snapshot, "tree"), 0);
    return unchanged;
}

static void only_unchanged_files_are_skipped(void **state)
{
    CS_AUTO(rig) rig = ROOMY;
    struct stat before;

    (void)state;
    make_noise("tree/kept", 100000, 1, 0);
    make_noise("tree/disguised", 100000, 2, 0);
    cs_sleep_ms(50);
    rig_create(&rig, "parity", NULL);
    assert_int_equal(put_again(&rig, "first"), 0);
    assert_int_equal(put_again(&rig, "second"), 2);

    assert_int_equal(stat("tree/disguised", &before), 0);
    make_noise("tree/disguised", 100000, 3, 0);
    assert_int_equal(
        utimensat(AT_FDCWD, "tree/disguised", (struct timespec[]){before.st_atim, before.st_mtim}, 0), 0);
    assert_int_equal(put_again(&rig, "third"), 1);

    rig_remove(&rig, "first");
    rig_remove(&rig, "second");
    rig_remove(&rig, "third");
    rig_open(&rig, "elsewhere", NULL);
    rig_gc(&rig);
    rig_open(&rig, "cache", NULL);
    assert_int_equal(put_again(&rig, "after"), 0);
}

static void grow_the_file(void *context, uint64_t done, uint64_t total)
{
    (void)context, (void)total;
    assert_int_equal(truncate("tree/log", (off_t)(20 * CS_MIB + done)), 0);
}

static void a_file_that_changes_is_named(void **state)
{
    CS_AUTO(rig) rig = ROOMY;

    (void)state;
    make_noise("tree/log", 20 * CS_MIB, 1, 0);
    make_noise("tree/still", 100, 2, 0);
    rig_create(&rig, "parity", NULL);
    rig.archive->on_progress = grow_the_file;
    assert_int_equal(rig_put(&rig, "tree").files, 2);
    assert_string_equal(buffer_text(&rig.problems), "tree:log\n");
    rig.archive->on_progress = NULL;
    assert_int_equal(truncate("tree/log", 20 * CS_MIB), 0);
    rig_assert_restores(&rig, "tree");
}

static void copies_follow_weights(void **state)
{
    CS_AUTO(rig) rig = ROOMY;

    (void)state;
    make_noise("light/a", 10000, 1, 0);
    make_noise("large/a", 4 * CS_MIB, 2, 0);
    rig_create(&rig, "copies", NULL);
    assert_int_equal(rig_put(&rig, "light").written_bytes, 2 * 10001);
    assert_int_equal(rig_put(&rig, "large").written_bytes / (4 * CS_MIB), 4);

    /* No file has the first one's chunk, but 1.2 MB of them are deltas against it. */
    for (uint8_t edition = 1; edition <= 120; edition++) {
        CS_FREED char *path = cs_sprintf("heirs/%d", edition);

        make_noise(path, 10000, 1, edition);
    }

    struct coldstore_archive_report report = rig_put(&rig, "heirs");

    assert_int_equal(report.new_copies, 120 + 1);
    assert_in_range(report.written_bytes, 10001, 2 * 10001);
}

static void parity_copies_only_what_many_files_need(void **state)
{
    CS_AUTO(rig) rig = ROOMY;

    (void)state;
    make_noise("tree/large", 5 * CS_MIB, 1, 0);
    for (int i = 0; i < 63; i++) {
        CS_FREED char *path = cs_sprintf("tree/%d", i);

        make_noise(path, 1000, 2, 0);
    }
    make_noise("more/64th", 1000, 2, 0);
    rig_create(&rig, "parity", NULL);
    put_again(&rig, "first");
    assert_int_equal(rig_put(&rig, "tree").new_copies, 0);
    assert_int_equal(rig_put(&rig, "more").new_copies, 1);

    struct coldstore_archive_stats stats = rig_stats(&rig);

    assert_int_equal(stats.copy_bytes, stats.catalogue_bytes + 1001);
}

static void put_to_sleep(struct rig *rig)
{
    memset(rig->cluster.asleep, true, sizeof rig->cluster.asleep);
    memset(rig->cluster.spin_ups, 0, sizeof rig->cluster.spin_ups);
}

static unsigned spin_ups(const struct rig *rig)
{
    unsigned count = 0;

    for (size_t i = 0; i < MEMORY_DISKS_MAX; i++)
        count += rig->cluster.spin_ups[i];
    return count;
}

static void no_disk_wakes_for_a_duplicate_or_a_base(void **state)
{
    CS_AUTO(rig) rig = TINY_DISKS;

    (void)state;
    make_noise("old/a", 5 * CS_MIB + 200000, 1, 0);
    make_noise("new/duplicate", 5 * CS_MIB + 200000, 1, 0);
    make_noise("new/similar", 100000, 1, 1);
    rig_create(&rig, "parity", NULL);
    rig_put(&rig, "old");
    put_to_sleep(&rig);
    assert_true(rig_has(&rig, "old"));
    rig_stats(&rig);
    assert_int_equal(spin_ups(&rig), 0);
    assert_true(rig_put(&rig, "new").written_bytes >= 100000);
    assert_int_equal(spin_ups(&rig), 2 + 1);
    assert_int_equal(rig.cluster.spin_ups[memory_volume_named(&rig.cluster, "d1")->disk], 0);
}

static void a_get_wakes_the_disks_of_its_plan_once_each(void **state)
{
    CS_AUTO(rig) rig = TINY_DISKS;
    unsigned count = 0;

    (void)state;
    for (uint64_t i = 0; i < 40; i++) {
        CS_FREED char *old = cs_sprintf("old/%02d", (int)i);
        CS_FREED char *shuffled = cs_sprintf("new/%02d", (int)(i * 17 % 40));

        make_noise(old, 500000, i, 0);
        if (i >= 8)
            make_noise(shuffled, 500000, i, i % 2);
    }
    rig_create(&rig, "parity", NULL);
    rig_put(&rig, "old");
    rig_put(&rig, "new");
    put_to_sleep(&rig);
    rig.cluster.one_spins = true;

    SCOPED_RESULT struct coldstore_archive_need **needs =
        coldstore_archive_plan(rig.archive, "new", NULL, NULL);

    assert_int_equal(spin_ups(&rig), 0);
    rig_assert_restores(&rig, "new");
    for (; needs[count]; count++)
        assert_int_equal(rig.cluster.spin_ups[strtoul(needs[count]->disk, NULL, 10)], 1);
    assert_int_equal(spin_ups(&rig), count);
    assert_in_range(count, 16, 19);
}

static void a_full_cluster_refuses_a_put_and_gc_makes_room(void **state)
{
    CS_AUTO(rig)
    rig = {.cluster = {.disk_count = 2, .disk_bytes = 5 * CS_MIB / 2, .volume_bytes = CS_MIB / 2}};

    (void)state;
    make_noise("kept/a", CS_MIB, 1, 0);
    make_noise("dropped/a", 2 * CS_MIB, 2, 0);
    make_noise("late/a", 3 * CS_MIB / 2, 3, 0);
    rig_create(&rig, "parity", NULL);
    rig_put(&rig, "kept");
    rig_put(&rig, "dropped");
    assert_null(coldstore_archive_put(rig.archive, "late", "late", NULL, public_error(&rig.error)));
    assert_error(&rig.error, CS_FULL, "cannot grow");
    assert_false(rig_has(&rig, "late"));
    rig_remove(&rig, "dropped");
    assert_true(rig_gc(&rig).released_bytes >= 2 * CS_MIB);
    assert_in_range(rig_stats(&rig).stored_bytes, CS_MIB, CS_MIB + 20000);
    rig_put(&rig, "late");
    rig_assert_restores(&rig, "kept");
    rig_assert_restores(&rig, "late");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(duplicates_cost_nothing_and_edits_little),
        scratch_test(chains_are_bounded_and_deltas_go_on),
        scratch_test(only_unchanged_files_are_skipped),
        scratch_test(a_file_that_changes_is_named),
        scratch_test(copies_follow_weights),
        scratch_test(parity_copies_only_what_many_files_need),
        scratch_test(no_disk_wakes_for_a_duplicate_or_a_base),
        scratch_test(a_get_wakes_the_disks_of_its_plan_once_each),
        scratch_test(a_full_cluster_refuses_a_put_and_gc_makes_room),
    };

    rig_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
