/* Compaction, a full cluster, restores and expiry. */
#include "gateway/storage/succession.h"
#include "gateway/storage/traffic/placement.h"
#include "tests/unit/gateway/store_fixture.h"

enum {
    OBJECTS = 160,
    OBJECT_BYTES = RIG_SEGMENT / 2,
};

static struct site *fill(struct site *site)
{
    site_start(site);
    for (uint64_t number = 1; number <= OBJECTS; number++)
        site_put(site, number, OBJECT_BYTES);
    return site;
}

static void compaction_waits_for_disks_that_spin_anyway(void **state)
{
    struct site *site = fill(*state);
    struct memory_store *cluster = &site->cluster;
    struct numbered_key keys[OBJECTS];
    struct deletion deletions[OBJECTS];
    struct object_error error;
    size_t count = 0;

    for (uint64_t number = 1; number <= OBJECTS; number++) {
        keys[count] = key_numbered(number);
        deletions[count] = (struct deletion){.key = keys[count].text};
        count += number % 8 != 0;
    }
    site_put_to_sleep(site);

    uint64_t taken = memory_store_taken_bytes(cluster);

    assert_taken(objects_delete(site->store, site->bucket, deletions, count, false, &error), error);
    assert_true(rig_await_rest(cluster));
    assert_int_equal(memory_store_spin_ups(cluster), 1 + STORE_PARITY_DISKS);
    assert_true(rig_status(site->store).garbage_bytes > taken / 4);
    memory_store_set_asleep(cluster, false);
    assert_eventually(memory_store_taken_bytes(cluster) < taken / 2);
    assert_true(rig_await_rest(cluster));
    rig_kill(&site->gateway);
    cs_remove_tree("flash");
    site_start(site);
    for (uint64_t number = 8; number <= OBJECTS; number += 8)
        site_get(site, number);
}

static void a_reader_keeps_its_object_through_deletion_and_compaction(void **state)
{
    struct site *site = fill(*state);
    CS_AUTO(object_info) info = {0};
    struct object_error error;
    struct object_reader *reader =
        object_reader_open(site->store, (struct object_name){site->bucket, "k0001", NULL}, &info, &error);
    uint64_t taken = memory_store_taken_bytes(&site->cluster);

    for (uint64_t number = 1; number <= OBJECTS; number++)
        site_delete(site, number);
    assert_true(rig_await_rest(&site->cluster));
    assert_taken(rig_read(reader, content_of_etag(info.etag), (struct cs_range){0, info.size}, &error),
                 error);
    object_reader_close(reader);
    assert_eventually(memory_store_taken_bytes(&site->cluster) < taken / 3);
}

/* Returns the first number that is refused. */
static uint64_t fill_up(struct site *site, uint64_t number, uint64_t size)
{
    struct object_error error;

    while (site_try_put(site, number, size, &error) == 0)
        number++;
    assert_turned_down(-1, error, REFUSED_FULL);
    return number;
}

/* Each deletion takes a page, and together they take more than is kept for them. */
static void a_full_cluster_deletes_and_then_takes_puts_again(void **state)
{
    struct site *site = *state;

    site->cluster.disk_bytes = (uint64_t)24 * RIG_SEGMENT;

    uint64_t end = fill_up(site_start(site), 1, RIG_SEGMENT / 8);

    assert_true(rig_status(site->store).full);
    assert_in_range(end, 300, 768);
    for (uint64_t number = 1; number < end; number += 2)
        site_delete(site, number);
    memory_store_set_asleep(&site->cluster, true);
    assert_in_range(fill_up(site, end, RIG_SEGMENT / 8) - end, end / 3, 768);
    for (uint64_t number = 2; number < end; number += 2)
        site_get(site, number);
}

static void set_failed_requests(struct site *site, uint64_t odds)
{
    CS_LOCKED(&site->cluster.lock);

    site->cluster.faults.failed_request = odds;
}

static void packs_whose_creation_was_not_answered_are_deleted(void **state)
{
    struct site *site = site_start(*state);
    struct object_error error;
    SCOPED_OWNERSHIP struct ownership *ownership = store_enter(site->store, &error);
    struct placement_request request = {.least = (uint64_t)100 * RIG_SEGMENT};
    uint64_t usual = memory_store_taken_bytes(&site->cluster);

    assert_non_null(ownership);
    set_failed_requests(site, 1);
    for (size_t tries = 0; memory_store_taken_bytes(&site->cluster) < usual + request.least; tries++)
        assert_true(tries < 100 &&
                    placement_choose(&ownership->packs, &(struct placement){0}, &request, &error.cause) < 0);
    set_failed_requests(site, 0);
    assert_eventually(memory_store_taken_bytes(&site->cluster) < usual + request.least);
}

static int take_an_id(struct transaction *transaction, void *context, struct object_error *error)
{
    (void)context;
    (void)error;
    transaction_take_id(transaction);
    return 0;
}

/* As checkpoints do that are cut short again and again. */
static void use_up_the_log(struct site *site)
{
    struct object_error error;

    for (size_t count = 0; store_change(site->store, CLAIM_UPKEEP, take_an_id, NULL, &error) == 0; count++)
        assert_true(count < 100000);
    assert_int_equal(error.refusal, REFUSED_FULL);
}

static void an_empty_pack_is_deleted_even_if_the_log_has_no_room_to_say_so(void **state)
{
    struct site *site = *state;

    site->cluster.disk_bytes = (uint64_t)24 * RIG_SEGMENT;
    memory_store_add(&site->cluster, "x", (uint64_t)8 * RIG_SEGMENT, 0);

    uint64_t end = fill_up(site_start(site), 1, RIG_SEGMENT / 2);

    /* Nothing can be deleted while this lasts. */
    struct object_error error;
    CS_AUTO(object_info) info = {0};
    struct object_reader *reader =
        object_reader_open(site->store, (struct object_name){site->bucket, "k0001", NULL}, &info, &error);

    assert_non_null(reader);
    for (uint64_t uses = 0; uses < 3; uses++) {
        use_up_the_log(site);
        assert_true(rig_await_rest(&site->cluster));
    }
    memory_store_set(&site->cluster, &site->gateway.client.dead, true);
    object_reader_close(reader);
    rig_stop(&site->gateway);

    /* It becomes a pack whose maker was killed at once. */
    CS_COPY(memory_store_find(&site->cluster, "x")->volume.name, "r9999");
    site_start(site);
    assert_eventually(rig_delete(site->store, site->bucket, "k0001", &error) == 0);
    rig_kill(&site->gateway);
    cs_remove_tree("flash");
    site_start(site);
    for (uint64_t number = 2; number < end; number++)
        site_get(site, number);
}

static bool is_restored(struct site *site, uint64_t number)
{
    CS_AUTO(object_info) info = {0};
    struct object_error error;

    assert_taken(object_head(site->store, (struct object_name){site->bucket, key_numbered(number).text, NULL},
                             &info, &error),
                 error);
    return info.restored_until_ms != 0;
}

static int restore(struct site *site, uint64_t number, struct object_error *error)
{
    return object_restore(site->store, (struct object_name){site->bucket, key_numbered(number).text, NULL}, 1,
                          error);
}

static void restores_wake_each_disk_once_and_leave_their_objects_on_flash(void **state)
{
    struct site *site = *state;
    struct memory_store *cluster = &site->cluster;
    struct put_request request = {.attributes.storage_class = CLASS_GLACIER};
    struct object_error error;

    site->gateway.options.restore_batch_ms = 50 * RIG_SECOND_MS;
    request.bucket = site_start(site)->bucket;
    for (uint64_t number = 1; number <= OBJECTS; number++) {
        struct numbered_key key = key_numbered(number);

        request.key = key.text;
        assert_taken(rig_put(site->store, request, (struct content){number, OBJECT_BYTES, 0}, &error), error);
    }
    site_put(site, 0, 1);
    cluster->budget = 1 + STORE_PARITY_DISKS;
    site_put_to_sleep(site);
    assert_turned_down(restore(site, 0, &error), error, REFUSED_OBJECT_STATE);
    assert_turned_down(site_try_get(site, 1, &error), error, REFUSED_OBJECT_STATE);
    for (uint64_t i = 0; i < 20; i++)
        assert_int_equal(restore(site, 1 + i * 49 % OBJECTS, &error), 1);
    assert_eventually(rig_status(site->store).waiting_restores == 0);
    for (size_t disk = 0; disk < cluster->data_disks + STORE_PARITY_DISKS; disk++)
        assert_int_equal(cluster->spin_ups[disk], 1);
    site_put_to_sleep(site);
    for (uint64_t i = 0; i < 20; i++)
        site_get(site, 1 + i * 49 % OBJECTS);
    assert_true(is_restored(site, 1) && !is_restored(site, 2));
    assert_int_equal(memory_store_spin_ups(cluster), 0);
    assert_int_equal(restore(site, 1, &error), 0);
    cs_remove_tree("flash/restored");
    site_get(site, 1);
}

static void rules_are_carried_out_as_days_pass(void **state)
{
    struct site *site = *state;
    struct lifecycle_rule rule = {.enabled = true, .prefix = "k00", .expire_days = 2};
    struct object_error error;

    site->gateway.options.day_ms = 3 * RIG_SECOND_MS;
    fill(site);
    assert_taken(bucket_set_lifecycle(site->store, site->bucket, &rule, 1, (struct text){"x", 1}, &error),
                 error);
    assert_eventually(rig_status(site->store).expired_versions == 99);
    assert_int_equal(rig_status(site->store).objects, OBJECTS - 99);
    assert_turned_down(site_try_get(site, 99, &error), error, REFUSED_NO_KEY);
    site_get(site, 100);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        site_test(compaction_waits_for_disks_that_spin_anyway),
        site_test(a_reader_keeps_its_object_through_deletion_and_compaction),
        site_test(a_full_cluster_deletes_and_then_takes_puts_again),
        site_test(packs_whose_creation_was_not_answered_are_deleted),
        site_test(an_empty_pack_is_deleted_even_if_the_log_has_no_room_to_say_so),
        site_test(restores_wake_each_disk_once_and_leave_their_objects_on_flash),
        site_test(rules_are_carried_out_as_days_pass),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
