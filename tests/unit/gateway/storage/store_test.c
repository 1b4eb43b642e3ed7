/* Puts and reads: what they share, what they wake, and what they refuse. */
#include "common/base/concurrent.h"
#include "tests/unit/gateway/store_fixture.h"

enum {
    CROWD = 24
};

/* The first thread lets the disks go on, once the others have had time to queue up behind the one that is
 * held. */
struct crowd {
    struct site *site;
    int (*request)(struct site *site, uint64_t number, struct object_error *error);
    bool (*have_queued)(const struct crowd *crowd);
    atomic_uint begun;
    atomic_uint failed;
};

static void join_crowd(void *context, size_t index)
{
    struct crowd *crowd = context;
    struct memory_store *cluster = &crowd->site->cluster;
    struct object_error error;

    if (index > 0) {
        crowd->begun++;
        crowd->failed += crowd->request(crowd->site, index, &error) < 0;
        return;
    }
    while (!crowd->have_queued(crowd))
        cs_sleep_ms(1);
    cs_sleep_ms((int64_t)3 * RIG_SECOND_MS);
    memory_store_set(cluster, &cluster->holds_io, false);
}

static void run_crowd(struct crowd *crowd)
{
    memory_store_set(&crowd->site->cluster, &crowd->site->cluster.holds_io, true);
    cs_concurrently(1 + CROWD, 1 + CROWD, join_crowd, crowd);
    assert_int_equal(crowd->failed, 0);
}

static int put_small(struct site *site, uint64_t number, struct object_error *error)
{
    return site_try_put(site, number, 1000, error);
}

static bool all_have_begun(const struct crowd *crowd)
{
    return crowd->begun == CROWD;
}

static void small_puts_share_commits(void **state)
{
    struct site *site = site_start(*state);

    run_crowd(&(struct crowd){.site = site, .request = put_small, .have_queued = all_have_begun});
    assert_in_range(rig_status(site->store).commits, 2, CROWD / 2);
    for (uint64_t number = 1; number <= CROWD; number++)
        site_get(site, number);
}

static int put_large(struct site *site, uint64_t number, struct object_error *error)
{
    return site_try_put(site, number, (uint64_t)5 * RIG_SEGMENT, error);
}

static void puts_that_outrun_the_making_of_packs_are_not_refused(void **state)
{
    run_crowd(
        &(struct crowd){.site = site_start(*state), .request = put_large, .have_queued = all_have_begun});
}

static void a_put_lands_on_disks_that_spin(void **state)
{
    struct site *site = site_start(*state);
    struct memory_store *cluster = &site->cluster;

    site_put(site, 1, 1000);
    site_put_to_sleep(site);
    for (size_t disk = 3; disk < cluster->data_disks + STORE_PARITY_DISKS; disk++)
        memory_store_set(cluster, &cluster->asleep[disk], false);
    cs_sleep_ms(RIG_SECOND_MS);
    site_put(site, 2, 1000);
    assert_int_equal(site_corrupt(site, 2, 0)->volume.disks.disks[0], 3);
    assert_int_equal(memory_store_spin_ups(cluster), 0);
}

static void only_the_bytes_of_an_object_wake_a_disk(void **state)
{
    struct site *site = site_start(*state);
    CS_AUTO(object_info) info = {0};
    CS_AUTO(listing) listing = {0};
    struct object_error error;

    site_put(site, 1, 1000);
    site_put_to_sleep(site);
    assert_taken(object_head(site->store, (struct object_name){site->bucket, "k0001", NULL}, &info, &error),
                 error);
    assert_taken(
        bucket_listing(site->store, site->bucket, &(struct listing_request){.most = 9}, &listing, &error),
        error);
    site_delete(site, 2);
    assert_true(rig_await_rest(&site->cluster));
    assert_true(info.size == 1000 && listing.count == 1);
    assert_int_equal(memory_store_spin_ups(&site->cluster), 0);
    site_get(site, 1);
    assert_int_equal(memory_store_spin_ups(&site->cluster), 1);
}

static bool all_reads_wait(const struct crowd *crowd)
{
    return rig_status(crowd->site->store).waiting_reads == CROWD;
}

static void waiting_reads_are_served_disk_by_disk(void **state)
{
    struct site *site = *state;

    site->cluster.second_ms = 5 * RIG_SECOND_MS;
    site_start(site);
    for (uint64_t i = 0; i < (uint64_t)4 * CROWD; i++)
        site_put(site, i % 4 ? 100 + i : 1 + i / 4 * 7 % CROWD, RIG_SEGMENT / 2);
    site->cluster.budget = 1;
    site_put_to_sleep(site);
    run_crowd(&(struct crowd){.site = site, .request = site_try_get, .have_queued = all_reads_wait});
    for (size_t disk = 0; disk < site->cluster.data_disks; disk++)
        assert_int_equal(site->cluster.spin_ups[disk], 1);
}

static void a_disk_that_does_not_answer_slows_the_client_down(void **state)
{
    struct site *site = site_start(*state);
    struct object_error error;

    site_put(site, 1, 1000);
    rig_stop(&site->gateway);
    site->gateway.options.patience_ms = 5 * RIG_SECOND_MS;
    site_start(site);
    assert_eventually(rig_status(site->store).role == STORE_OWNER);
    memory_store_set(&site->cluster, &site->cluster.holds_io, true);
    assert_turned_down(site_try_get(site, 1, &error), error, REFUSED_SLOW_DOWN);
    assert_turned_down(site_try_put(site, 2, 1000, &error), error, REFUSED_SLOW_DOWN);
}

static void a_damaged_chunk_fails_the_reads_that_need_it_and_no_others(void **state)
{
    struct site *site = *state;
    struct content content = {1, 5 * CS_MIB + 5, 0};
    const struct cs_range ranges[] = {{0, 3 * CS_MIB},
                                      {3 * CS_MIB + CS_MIB / 2, CS_MIB + CS_MIB / 2 + 5},
                                      {CS_MIB - 1, 2},
                                      {3 * CS_MIB - 1, 2},
                                      {0, content.size}};
    struct object_error error;

    site->cluster.segment_bytes = 2 * CS_MIB;
    site->cluster.disk_bytes = 64 * CS_MIB;
    site_put(site_start(site), 1, content.size);
    site_corrupt(site, 1, 3 * CS_MIB + 1000);
    for (size_t i = 0; i < CS_COUNT(ranges); i++) {
        CS_AUTO(object_info) info = {0};
        struct object_reader *reader =
            object_reader_open(site->store, (struct object_name){site->bucket, "k0001", NULL}, &info, &error);

        assert_turned_down(rig_read(reader, content, ranges[i], &error), error, i < 3 ? -1 : REFUSED_DAMAGED);
        object_reader_close(reader);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        site_test(small_puts_share_commits),
        site_test(puts_that_outrun_the_making_of_packs_are_not_refused),
        site_test(a_put_lands_on_disks_that_spin),
        site_test(only_the_bytes_of_an_object_wake_a_disk),
        site_test(waiting_reads_are_served_disk_by_disk),
        site_test(a_disk_that_does_not_answer_slows_the_client_down),
        site_test(a_damaged_chunk_fails_the_reads_that_need_it_and_no_others),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
