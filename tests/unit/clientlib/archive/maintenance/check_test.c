/* Lost disks and damaged packs. */
#include "common/records/geometry.h"
#include "tests/unit/refusal.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/archive_rig.h"
#include "tests/unit/support/random.h"

#define SIX_DISKS                                                                        \
    {                                                                                    \
        .cluster = {.disk_count = 6, .disk_bytes = 16 * CS_MIB, .volume_bytes = CS_MIB } \
    }

static void fill(struct rig *rig, const char *redundancy, const char *password)
{
    for (uint64_t i = 0; i < 12; i++) {
        CS_FREED char *old = cs_sprintf("old/%02d", (int)i);
        CS_FREED char *new = cs_sprintf("new/%02d", (int)i);

        make_noise(old, 10000 + 10000 * i, i, 0);
        make_noise(new, 10000 + 10000 * i, i % 3 ? i : 100 + i, i % 2);
    }
    remove_tree("cache");
    rig_create(rig, redundancy, password);
    rig_put(rig, "old");
    rig_put(rig, "new");
}

static void check_outlasts_one_disk_after_another(void **state)
{
    CS_AUTO(rig) rig = SIX_DISKS;

    (void)state;
    fill(&rig, "copies", NULL);
    for (unsigned disk = 0; disk < 4; disk++) {
        rig.cluster.dead[disk] = true;
        remove_tree("cache");
        rig_assert_restores(&rig, "new");

        struct coldstore_archive_report report = rig_check(&rig);

        assert_true(report.damaged_copies > 0 && report.new_copies == report.damaged_copies);
        assert_int_equal(report.problems, 0);
        assert_int_equal(rig_check(&rig).written_bytes, 0);
        for (size_t i = 0; i < rig.cluster.volume_count; i++)
            assert_true(rig.cluster.volumes[i].disk > disk);
    }
    rig_assert_restores(&rig, "old");
}

static void bad_copies_are_passed_over_and_replaced(void **state)
{
    CS_AUTO(rig) rig = SIX_DISKS;

    (void)state;
    fill(&rig, "copies", "secret");
    memory_volume_named(&rig.cluster, "d1")->bytes[5] ^= 1;
    memory_volume_named(&rig.cluster, "d2")->unreadable = 300000;
    rig_assert_restores(&rig, "old");
    assert_int_equal(rig_check(&rig).damaged_copies, 2);
    assert_int_equal(rig_check(&rig).damaged_copies, 0);
    assert_null(memory_volume_named(&rig.cluster, "d2"));
    rig.cluster.dead[0] = true;
    rig_assert_restores(&rig, "old");
}

/* Returns their number. What comes back is right, and the rest is named. */
static size_t assert_get_names(struct rig *rig, const char *snapshot, const char *named_by_check)
{
    size_t lost = rig_get(rig, snapshot).lost_files;

    assert_int_equal(assert_files_within("out", snapshot) + lost, 12);
    assert_non_null(strstr(named_by_check, buffer_text(&rig->problems)));
    return lost;
}

static void exactly_the_lost_files_are_named_and_a_put_mends_them(void **state)
{
    struct seeds seeds = seeds_to_try(10, 500);

    (void)state;
    for (uint64_t seed = seeds.first; seed < seeds.end; seed++) {
        CS_AUTO(rig) rig = SIX_DISKS;
        struct rng rng = {seed};

        print_message("seed %d\n", (int)seed);
        fill(&rig, "parity", NULL);
        memory_volume_named(&rig.cluster, "d1")->bytes[rng_below(&rng, 900000)] ^= 0x10;
        memory_volume_named(&rig.cluster, "d1")->unreadable = seed % 2 * rng_below(&rng, 900000);

        uint64_t lost = rig_check(&rig).lost_files;
        CS_FREED char *named = cs_strdup(buffer_text(&rig.problems));

        assert_in_range(lost, 1, 4);
        assert_int_equal(assert_get_names(&rig, "old", named) + assert_get_names(&rig, "new", named), lost);

        coldstore_free(coldstore_archive_put(rig.archive, "again", ".", NULL, NULL));
        rig_remove(&rig, "again");
        rig_gc(&rig);
        assert_int_equal(rig_check(&rig).problems, 0);
        rig_assert_restores(&rig, "old");
        rig_assert_restores(&rig, "new");
    }
}

static void what_was_on_disks_that_return_is_not_lost(void **state)
{
    CS_AUTO(rig) rig = SIX_DISKS;

    (void)state;
    fill(&rig, "copies", NULL);
    rig.cluster.dead[0] = rig.cluster.dead[1] = true;
    assert_int_equal(rig_check(&rig).lost_files, 24);
    rig_gc(&rig);
    rig.cluster.dead[1] = false;
    rig_assert_restores(&rig, "new");
    assert_int_equal(rig_check(&rig).problems, 0);
    assert_int_equal(rig_stats(&rig).lost_chunks, 0);
    rig.cluster.dead[1] = true;
    rig_assert_restores(&rig, "old");
}

static void a_put_does_not_rely_on_a_disk_that_is_away(void **state)
{
    CS_AUTO(rig) rig = SIX_DISKS;

    (void)state;
    fill(&rig, "copies", NULL);
    rig.cluster.dead[0] = rig.cluster.dead[1] = true;
    assert_int_equal(rename("new", "later"), 0);
    assert_int_equal(rig_put(&rig, "later").problems, 0);
    rig.cluster.dead[2] = true;
    rig_assert_restores(&rig, "later");
}

static void a_single_copy_is_a_problem_until_a_disk_comes(void **state)
{
    CS_AUTO(rig) rig = SIX_DISKS;

    (void)state;
    rig.cluster.disk_count = 2;
    make_noise("tree/a", 1000, 1, 0);
    rig_create(&rig, "copies", NULL);
    rig.cluster.dead[1] = true;

    struct coldstore_archive_report report = rig_put(&rig, "tree");

    assert_true(report.problems == 1 && report.missing_copies == 1);
    rig.cluster.disk_count = 3;
    assert_int_equal(rig_check(&rig).problems, 0);
    rig.cluster.dead[0] = true;
    remove_tree("cache");
    rig_assert_restores(&rig, "tree");
}

/* Another machine, which works on the archive once the check has begun to read. */
struct rival {
    struct memory_cluster *cluster;
    struct coldstore_archive *archive;
    bool has_run;
};

static void put_and_collect(void *context, uint64_t done, uint64_t total)
{
    struct rival *rival = context;

    (void)done, (void)total;
    if (rival->has_run)
        return;
    rival->has_run = true;
    assert_false(rival->cluster->lease.held);
    assert_int_equal(coldstore_archive_remove(rival->archive, "old", NULL), 0);
    coldstore_free(coldstore_archive_gc(rival->archive, NULL));
    coldstore_free(coldstore_archive_put(rival->archive, "night", "night", NULL, NULL));

    struct memory_volume *volume = rival->cluster->volumes;

    while (!memmem(volume->bytes, volume->size, "a telling text", 14))
        volume++;
    *(uint8_t *)memmem(volume->bytes, volume->size, "a telling text", 14) ^= 1;
}

static void a_long_check_lets_writers_in_and_covers_what_they_do(void **state)
{
    CS_AUTO(rig) rig = SIX_DISKS;
    struct coldstore_archive_options options = {.struct_size = sizeof options, .cache_directory = "cache"};
    struct rival rival = {&rig.cluster,
                          archive_new(memory_backend_open(&rig.cluster), "a", &options, &rig.error), false};

    (void)state;
    fill(&rig, "copies", NULL);
    make_noise("night/large", 500000, 200, 0);
    scratch_write("night/small", "a telling text");
    rig.archive->on_progress = put_and_collect;
    rig.archive->context = &rival;

    struct coldstore_archive_report report = rig_check(&rig);

    coldstore_archive_close(rival.archive);
    rig_open(&rig, "cache", NULL);
    assert_true(rival.has_run && report.problems == 0 && report.files == 12 + 2 &&
                report.damaged_copies == 1);
    assert_int_equal(rig_check(&rig).damaged_copies, 0);
    rig_assert_restores(&rig, "new");
    rig_assert_restores(&rig, "night");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_long_check_lets_writers_in_and_covers_what_they_do),
        scratch_test(check_outlasts_one_disk_after_another),
        scratch_test(bad_copies_are_passed_over_and_replaced),
        scratch_test(exactly_the_lost_files_are_named_and_a_put_mends_them),
        scratch_test(what_was_on_disks_that_return_is_not_lost),
        scratch_test(a_put_does_not_rely_on_a_disk_that_is_away),
        scratch_test(a_single_copy_is_a_problem_until_a_disk_comes),
    };

    rig_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
