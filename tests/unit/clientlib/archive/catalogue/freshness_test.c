/* A cache, a lease or a catalogue that has been put back, and a catalogue that cannot be read for a while. */
#include "clientlib/scoped.h"
#include "common/records/geometry.h"
#include "tests/unit/refusal.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/archive_rig.h"

#define FOUR_DISKS                                                                      \
    {                                                                                   \
        .cluster = {.disk_count = 4, .disk_bytes = 8 * CS_MIB, .volume_bytes = CS_MIB } \
    }

/* `monday` gets the cluster, and the directory "old" the cache, from before tuesday was put. */
static void put_two_days(struct rig *rig, struct memory_cluster *monday)
{
    make_noise("monday/a", 50000, 1, 0);
    make_noise("tuesday/b", 50000, 2, 0);
    make_noise("wednesday/c", 50000, 3, 0);
    rig_create(rig, "parity", NULL);
    rig_put(rig, "monday");
    memory_cluster_copy(&rig->cluster, monday);
    copy_cache("cache", "old");
    rig_put(rig, "tuesday");
}

static void fall_asleep(struct memory_cluster *cluster)
{
    memset(cluster->asleep, true, sizeof cluster->asleep);
    memset(cluster->spin_ups, 0, sizeof cluster->spin_ups);
}

static unsigned spin_ups(const struct memory_cluster *cluster)
{
    return cluster->spin_ups[0] + cluster->spin_ups[1] + cluster->spin_ups[2] + cluster->spin_ups[3];
}

static void assert_writers_change_nothing(struct rig *rig, const char *words, const char *hint)
{
    struct coldstore_error *error = public_error(&rig->error);
    CS_AUTO(memory_cluster) before;

    memory_cluster_copy(&rig->cluster, &before);
    assert_null(coldstore_archive_put(rig->archive, "wednesday", "wednesday", NULL, error));
    assert_int_equal(coldstore_archive_remove(rig->archive, "monday", error), -1);
    assert_null(coldstore_archive_gc(rig->archive, error));
    assert_null(coldstore_archive_check(rig->archive, error));
    assert_error(&rig->error, CS_DAMAGED, words);
    assert_non_null(strstr(error->hint, hint));
    assert_int_equal(rig->cluster.volume_count, before.volume_count);
    for (size_t i = 0; i < before.volume_count; i++)
        assert_memory_equal(rig->cluster.volumes[i].bytes, before.volumes[i].bytes, before.volumes[i].size);
}

static void accept_what_is_left(struct rig *rig)
{
    SCOPED_RESULT struct coldstore_archive_report *report =
        coldstore_archive_accept(rig->archive, public_error(&rig->error));

    assert_done(report && report->problems == 0 ? 0 : -1, rig->error);
    assert_int_equal(rig_stats(rig).lost_chunks, 0);
}

static void a_cache_that_is_ahead_is_dropped_by_whichever_command_comes_first(void **state)
{
    (void)state;
    for (int first = 0; first < 5; first++) {
        CS_AUTO(rig) rig = FOUR_DISKS;
        CS_AUTO(memory_cluster) monday;

        put_two_days(&rig, &monday);
        rig_put_back(&rig, &monday);
        fall_asleep(&rig.cluster);
        if (first == 0)
            assert_false(rig_has(&rig, "tuesday"));
        else if (first == 1)
            assert_null(coldstore_archive_get(rig.archive, "tuesday", "out", NULL, NULL));
        else if (first == 2)
            assert_int_equal(rig_check(&rig).files, 1);
        else if (first == 3)
            rig_gc(&rig);
        assert_true(rig_put(&rig, "tuesday").written_bytes > 50000);
        remove_tree("cache");
        rig_assert_restores(&rig, "tuesday");
    }
}

static void another_history_with_the_same_serial_is_told_apart(void **state)
{
    CS_AUTO(rig) rig = FOUR_DISKS;
    CS_AUTO(memory_cluster) monday;

    (void)state;
    put_two_days(&rig, &monday);

    uint64_t serial = rig.archive->head.serial;

    rig_put_back(&rig, &monday);
    rig_open(&rig, "elsewhere", NULL);
    rig_put(&rig, "wednesday");
    assert_int_equal(rig.archive->head.serial, serial);
    fall_asleep(&rig.cluster);
    rig_open(&rig, "cache", NULL);
    assert_false(rig_has(&rig, "tuesday"));
    rig_assert_restores(&rig, "wednesday");
}

static void an_old_lease_and_an_old_cache_together_do_not_hide_a_snapshot(void **state)
{
    (void)state;
    for (int asleep = 0; asleep < 2; asleep++) {
        CS_AUTO(rig) rig = FOUR_DISKS;
        CS_AUTO(memory_cluster) monday;

        put_two_days(&rig, &monday);
        copy_cache("old", "cache");
        rig.cluster.lease = monday.lease;
        memory_cluster_new_term(&rig.cluster);
        if (asleep) {
            fall_asleep(&rig.cluster);
            rig_assert_restores(&rig, "tuesday");
        }
        assert_true(rig_has(&rig, "tuesday"));
        fall_asleep(&rig.cluster);
        assert_true(rig_has(&rig, "tuesday"));
        assert_int_equal(spin_ups(&rig.cluster), 0);
    }
}

static void a_new_master_makes_no_listing_wake_a_disk_or_keep_one_awake(void **state)
{
    CS_AUTO(rig) rig = FOUR_DISKS;
    CS_AUTO(memory_cluster) monday;

    (void)state;
    put_two_days(&rig, &monday);
    memory_cluster_new_term(&rig.cluster);
    fall_asleep(&rig.cluster);
    assert_true(rig_has(&rig, "tuesday"));
    assert_int_equal(spin_ups(&rig.cluster), 0);

    /* With this, a read of one disk would put the others to sleep. */
    rig.cluster.one_spins = true;
    for (int listings = 0; listings < 2; listings++) {
        memset(rig.cluster.asleep, false, sizeof rig.cluster.asleep);
        assert_true(rig_has(&rig, "tuesday"));
        assert_int_equal(rig.cluster.asleep[3], listings == 0);
    }
}

static void older_disks_are_refused_until_they_are_accepted(void **state)
{
    CS_AUTO(rig) rig = FOUR_DISKS;
    CS_AUTO(memory_cluster) monday;

    (void)state;
    put_two_days(&rig, &monday);
    monday.lease = rig.cluster.lease;
    rig_put_back(&rig, &monday);
    assert_writers_change_nothing(&rig, "out of date", "archive accept a");
    fall_asleep(&rig.cluster);
    assert_null(coldstore_archive_snapshots(rig.archive, NULL));
    rig_assert_restores(&rig, "monday");
    assert_int_equal(rig_get(&rig, "tuesday").lost_files, 1);
    accept_what_is_left(&rig);
    assert_false(rig_has(&rig, "tuesday"));
    rig_put(&rig, "tuesday");
    rig_assert_restores(&rig, "tuesday");
}

static void a_catalogue_that_cannot_be_read_is_not_replaced_by_a_cache(void **state)
{
    CS_AUTO(rig) rig = FOUR_DISKS;
    CS_AUTO(memory_cluster) monday;

    (void)state;
    put_two_days(&rig, &monday);
    copy_cache("old", "cache");
    rig.cluster.lease = monday.lease;
    rig.cluster.read_error_odds = 1;
    assert_writers_change_nothing(&rig, "no copy of the catalogue", "archive accept a");
    rig.cluster.read_error_odds = 0;
    rig_gc(&rig);
    rig_assert_restores(&rig, "tuesday");
}

static void a_catalogue_that_is_lost_for_good_can_be_given_up(void **state)
{
    CS_AUTO(rig) rig = FOUR_DISKS;
    CS_AUTO(memory_cluster) monday;

    (void)state;
    put_two_days(&rig, &monday);
    for (size_t i = 0; i < rig.cluster.volume_count; i++)
        if (rig.cluster.volumes[i].name[0] == 'c')
            cs_ranges_add(&rig.cluster.volumes[i].rot, 0, rig.cluster.volumes[i].size);
    assert_writers_change_nothing(&rig, "no copy of the catalogue", "archive accept a");
    assert_true(rig_has(&rig, "tuesday"));
    rig.cluster.lease = (struct service_lease){0};
    assert_int_equal(rig_get(&rig, "tuesday").problems, 1);
    assert_int_equal(assert_files_within("out", "tuesday"), 1);
    accept_what_is_left(&rig);
    remove_tree("cache");
    rig_assert_restores(&rig, "tuesday");
}

static void put_back_one_copy(struct rig *rig, const struct memory_cluster *saved, const char *name)
{
    const struct memory_volume *former = memory_volume_named(saved, name);

    memcpy(memory_volume_named(&rig->cluster, name)->bytes, former->bytes, former->size);
}

static void an_old_copy_does_not_count_while_the_newer_one_is_away(void **state)
{
    CS_AUTO(rig) rig = FOUR_DISKS;
    CS_AUTO(memory_cluster) monday;

    (void)state;
    put_two_days(&rig, &monday);
    put_back_one_copy(&rig, &monday, "c1-0");
    rig.cluster.lease = (struct service_lease){0};
    rig.cluster.dead[1] = true;
    assert_writers_change_nothing(&rig, "out of date", "archive accept a");
    rig.cluster.dead[1] = false;
    rig_assert_restores(&rig, "tuesday");
}

static void a_copy_that_is_away_is_not_dropped_for_one_that_nothing_vouches_for(void **state)
{
    (void)state;
    for (int given_up = 0; given_up < 2; given_up++) {
        CS_AUTO(rig) rig = FOUR_DISKS;
        CS_AUTO(memory_cluster) monday;

        put_two_days(&rig, &monday);
        put_back_one_copy(&rig, &monday, "c1-0");
        remove_tree("cache");
        rig.cluster.lease = (struct service_lease){0};
        rig.cluster.dead[1] = true;
        assert_true(rig_has(&rig, "monday"));
        assert_writers_change_nothing(&rig, "may be newer", "archive accept a");
        if (given_up)
            accept_what_is_left(&rig);
        rig.cluster.dead[1] = false;
        rig_put(&rig, "wednesday");
        assert_int_equal(rig_has(&rig, "tuesday"), !given_up);
        rig_assert_restores(&rig, given_up ? "monday" : "tuesday");
    }
}

static void a_copy_that_lacks_frames_is_not_given_a_new_head(void **state)
{
    CS_AUTO(rig) rig = FOUR_DISKS;
    CS_AUTO(memory_cluster) monday;

    (void)state;
    put_two_days(&rig, &monday);
    put_back_one_copy(&rig, &monday, "c1-0");
    rig_put(&rig, "wednesday");
    rig.cluster.dead[1] = true;
    remove_tree("cache");
    rig_assert_restores(&rig, "tuesday");
}

static void a_catalogue_gets_its_second_copy_back_with_the_disk(void **state)
{
    CS_AUTO(rig) rig = FOUR_DISKS;
    CS_AUTO(memory_cluster) monday;

    (void)state;
    rig.cluster.disk_count = 2;
    put_two_days(&rig, &monday);
    rig.cluster.dead[1] = true;
    rig_remove(&rig, "monday");
    rig.cluster.dead[1] = false;
    rig_put(&rig, "wednesday");
    rig.cluster.dead[0] = true;
    remove_tree("cache");
    assert_true(rig_has(&rig, "wednesday"));
}

/* As when a writer dies while it gives a new generation its first heads. */
static void a_generation_whose_only_heads_are_torn_is_passed_over(void **state)
{
    CS_AUTO(rig) rig = FOUR_DISKS;
    CS_AUTO(memory_cluster) monday;

    (void)state;
    put_two_days(&rig, &monday);

    struct backend *backend = memory_backend_open(&rig.cluster);
    struct backend_volume torn = {.name = "c2-0", .size = CS_MIB};
    uint64_t epoch;

    assert_done(backend->ops->acquire(backend, &(struct service_lease){0}, &epoch, &rig.error), rig.error);
    assert_done(backend->ops->create(backend, &torn, true, (const char *const[]){NULL}, &rig.error),
                rig.error);
    backend->ops->release(backend, NULL);
    backend->ops->close(backend);
    free(torn.disks);
    memcpy(memory_volume_named(&rig.cluster, "c2-0")->bytes, memory_volume_named(&rig.cluster, "c1-0")->bytes,
           HEAD_BYTES / 2);
    remove_tree("cache");
    rig_assert_restores(&rig, "tuesday");
    rig_put(&rig, "wednesday");
    assert_null(memory_volume_named(&rig.cluster, "c2-0"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_cache_that_is_ahead_is_dropped_by_whichever_command_comes_first),
        scratch_test(another_history_with_the_same_serial_is_told_apart),
        scratch_test(an_old_lease_and_an_old_cache_together_do_not_hide_a_snapshot),
        scratch_test(a_new_master_makes_no_listing_wake_a_disk_or_keep_one_awake),
        scratch_test(older_disks_are_refused_until_they_are_accepted),
        scratch_test(a_catalogue_that_cannot_be_read_is_not_replaced_by_a_cache),
        scratch_test(a_catalogue_that_is_lost_for_good_can_be_given_up),
        scratch_test(an_old_copy_does_not_count_while_the_newer_one_is_away),
        scratch_test(a_copy_that_is_away_is_not_dropped_for_one_that_nothing_vouches_for),
        scratch_test(a_copy_that_lacks_frames_is_not_given_a_new_head),
        scratch_test(a_catalogue_gets_its_second_copy_back_with_the_disk),
        scratch_test(a_generation_whose_only_heads_are_torn_is_passed_over),
    };

    rig_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
