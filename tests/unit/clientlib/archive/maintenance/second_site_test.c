#include "clientlib/scoped.h"
#include "common/records/geometry.h"
#include "tests/unit/refusal.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/archive_rig.h"

struct sites {
    struct rig here;
    struct rig there;
};

static void sites_clear(struct sites *sites)
{
    rig_clear(&sites->here);
    rig_clear(&sites->there);
}

/* Only this site has the archive. */
static void prepare(struct sites *sites, const char *redundancy, const char *password)
{
    struct memory_cluster cluster = {.disk_count = 8, .disk_bytes = CS_MIB, .volume_bytes = 256 * CS_KIB};

    *sites = (struct sites){.here.cluster = cluster, .there.cluster = cluster};
    sites->there.cluster.clock = 1000;
    make_noise("one/base", 100000, 1, 0);
    make_noise("one/own", 150000, 2, 0);
    make_noise("two/delta", 100000, 1, 1);
    make_noise("two/own", 50000, 3, 0);
    remove_tree("cache");
    remove_tree("far");
    rig_create(&sites->here, redundancy, password);
    rig_put(&sites->here, "one");
    rig_put(&sites->here, "two");
    rig_open(&sites->there, "far", password);
    CS_COPY(sites->there.archive->backend->identity, "far");
}

static struct coldstore_archive_report *try_copy(struct sites *sites)
{
    return coldstore_archive_copy(sites->here.archive, sites->there.archive, NULL,
                                  public_error(&sites->there.error));
}

static struct coldstore_archive_report copy(struct sites *sites)
{
    SCOPED_RESULT struct coldstore_archive_report *report = try_copy(sites);

    assert_done(report ? 0 : -1, sites->there.error);
    return report ? *report : (struct coldstore_archive_report){0};
}

static void assert_whole(struct rig *rig)
{
    rig_assert_restores(rig, "one");
    rig_assert_restores(rig, "two");
    assert_int_equal(rig_check(rig).problems, 0);
}

static void a_copy_that_is_killed_at_any_step_goes_on(void **state)
{
    uint64_t step = 1;

    (void)state;
    for (bool killed = true; killed; step++) {
        CS_AUTO(sites) sites;

        prepare(&sites, "parity", NULL);
        sites.there.cluster.rng = (struct rng){step};
        sites.there.cluster.steps_to_kill = step;
        coldstore_free(try_copy(&sites));
        killed = sites.there.cluster.steps_to_kill == 0;
        sites.there.cluster.steps_to_kill = 0;
        assert_int_equal(copy(&sites).problems, 0);
        assert_int_equal(copy(&sites).sent_bytes, 0);
        assert_whole(&sites.there);
    }
    assert_true(step > 20);
}

static void blobs_go_as_they_are_and_each_disk_wakes_once(void **state)
{
    CS_AUTO(sites) sites;
    struct memory_cluster *cluster = &sites.here.cluster;
    unsigned woken = 0;

    (void)state;
    prepare(&sites, "parity", "secret");
    make_noise("three/large", 2500000, 4, 0);
    make_noise("four/delta", 2500000, 4, 1);
    rig_put(&sites.here, "three");
    rig_put(&sites.here, "four");
    cluster->one_spins = true;
    memset(cluster->asleep, true, sizeof cluster->asleep);
    assert_int_equal(copy(&sites).snapshots, 4);
    for (unsigned disk = 0; disk < cluster->disk_count; disk++) {
        assert_in_range(cluster->spin_ups[disk], 0, 1);
        woken += cluster->spin_ups[disk];
    }
    assert_true(woken >= 3);
    assert_memory_equal(memory_volume_named(cluster, "d1")->bytes,
                        memory_volume_named(&sites.there.cluster, "d1")->bytes, 100000);
    assert_int_equal(rig_stats(&sites.there).delta_chunks, rig_stats(&sites.here).delta_chunks);
    rig_assert_restores(&sites.there, "four");
}

static void the_copy_keeps_its_own_snapshots_and_gets_the_locks(void **state)
{
    CS_AUTO(sites) sites;

    (void)state;
    prepare(&sites, "copies", NULL);
    copy(&sites);
    make_noise("three/file", 20000, 4, 0);
    rig_put(&sites.here, "three");
    make_noise("three/file", 20000, 5, 0);
    rig_put(&sites.there, "three");
    assert_int_equal(coldstore_archive_lock(sites.here.archive, "two", 32503680000, NULL), 0);
    rig_remove(&sites.here, "one");
    sites.there.cluster.append_only = true;
    assert_int_equal(copy(&sites).problems, 1);
    assert_string_equal(buffer_text(&sites.there.problems), "three:\n");
    sites.there.cluster.append_only = false;
    assert_int_equal(coldstore_archive_remove(sites.there.archive, "two", NULL), -1);
    rig_assert_restores(&sites.there, "three");
    assert_whole(&sites.there);
}

static void an_archive_with_other_keys_is_no_copy(void **state)
{
    CS_AUTO(sites) sites;

    (void)state;
    prepare(&sites, "parity", "secret");
    assert_int_equal(coldstore_archive_create(sites.there.archive, NULL, NULL), 0);
    rig_put(&sites.there, "one");
    assert_null(try_copy(&sites));
    assert_error(&sites.there.error, CS_FAILED, "different keys");
    rig_remove(&sites.there, "one");
    rig_gc(&sites.there);
    copy(&sites);
    assert_whole(&sites.there);
}

static void spoil_packs(struct memory_cluster *cluster)
{
    foreach (struct memory_volume *volume, IN_ARRAY(cluster->volumes, cluster->volume_count))
        if (volume->name[0] == 'd')
            memset(volume->bytes, 0, 1000);
}

static void either_site_mends_the_other(void **state)
{
    (void)state;
    for (unsigned round = 0; round < 4; round++) {
        CS_AUTO(sites) sites;
        struct rig *hurt = round & 1 ? &sites.here : &sites.there;
        struct rig *other = round & 1 ? &sites.there : &sites.here;

        prepare(&sites, round & 2 ? "copies" : "parity", NULL);
        copy(&sites);
        spoil_packs(&hurt->cluster);

        SCOPED_RESULT struct coldstore_archive_report *report =
            coldstore_archive_check_from(hurt->archive, other->archive, NULL);

        assert_true(report && report->mended_files >= 2 && report->problems == 0);
        assert_true(report && report->sent_bytes > 0);
        assert_whole(hurt);
    }
}

/* The cluster's repair leaves out the blobs that no snapshot needs and no other volume has. */
static void what_a_repair_has_dropped_is_sent_again(void **state)
{
    CS_AUTO(sites) sites;

    (void)state;
    prepare(&sites, "parity", NULL);
    copy(&sites);
    rig_remove(&sites.there, "one");
    rig_remove(&sites.there, "two");

    struct memory_volume *volume = memory_volume_named(&sites.there.cluster, "d1");

    memset(volume->bytes, 0, volume->size);
    volume->sealed = volume->size;
    volume->restored = true;
    assert_int_equal(copy(&sites).problems, 0);
    assert_whole(&sites.there);
}

static void a_file_that_cannot_be_read_is_named_and_sent_later(void **state)
{
    CS_AUTO(sites) sites;

    (void)state;
    prepare(&sites, "parity", NULL);
    memory_volume_named(&sites.here.cluster, "d1")->unreadable = 1;
    assert_int_equal(copy(&sites).problems, 2);
    assert_non_null(strstr(buffer_text(&sites.there.problems), "one:base\n"));
    assert_int_equal(copy(&sites).problems, 2);
    memory_volume_named(&sites.here.cluster, "d1")->unreadable = 0;
    assert_int_equal(copy(&sites).problems, 0);
    assert_whole(&sites.there);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_copy_that_is_killed_at_any_step_goes_on),
        scratch_test(blobs_go_as_they_are_and_each_disk_wakes_once),
        scratch_test(the_copy_keeps_its_own_snapshots_and_gets_the_locks),
        scratch_test(an_archive_with_other_keys_is_no_copy),
        scratch_test(either_site_mends_the_other),
        scratch_test(what_a_repair_has_dropped_is_sent_again),
        scratch_test(a_file_that_cannot_be_read_is_named_and_sent_later),
    };

    rig_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
