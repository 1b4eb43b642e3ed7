#include "master/plan/encryption.h"

#include "tests/unit/support/master_sample.h"

static struct host *host_reading(struct cluster *cluster, const char *name, unsigned format)
{
    struct host_record record = {.disk_format = format};

    CS_COPY(record.name, name);

    struct host *host = cluster_put_host(cluster, &record);

    sample_obey(cluster, host);
    return host;
}

static struct key_id add_key(struct cluster *cluster)
{
    struct encryption *encryption = &cluster->encryption;
    struct cs_error error;

    assert_done(key_ring_add(&encryption->on_file, &error), error);
    encryption->key_file = "cluster.key";
    encryption->held = encryption->on_file;
    return encryption->held.keys[0].id;
}

static struct volume *create(struct cluster *cluster, const char *name, struct cs_error *error)
{
    struct creation creation = {.id = cs_id_random(), .service = "s", .size = CS_MIB};
    struct volume_record record;

    CS_COPY(creation.name, name);
    if (volume_plan_create(cluster, &creation, &record, &(struct new_groups){0}, error) < 0)
        return NULL;
    return sample_put(cluster, volume_plan_confirm(sample_put(cluster, record)));
}

static struct volume_key key_sent_to(const struct cluster *cluster, const struct host *host)
{
    CS_AUTO(assignment) sent = cluster_assignment(cluster, host);
    CS_AUTO(assignment) received = {0};
    json_auto_t *json = assignment_to_json(&sent);
    struct cs_error error;

    assert_done(assignment_from_json(json, &received, &error), error);
    assert_int_equal(received.key_count, 1);
    return received.keys[0].key;
}

static void no_volume_is_made_plain_or_for_an_old_host(void **state)
{
    CS_AUTO(cluster) cluster = cluster_of(SAMPLE_EPOCH);
    struct cs_error error;

    (void)state;
    sample_disk(&cluster, host_reading(&cluster, "h1", 2), 100);
    host_reading(&cluster, "h2", 1);
    assert_false(volume_record_is_encrypted(&create(&cluster, "plain", &error)->record));
    add_key(&cluster);
    assert_null(create(&cluster, "v", &error));
    assert_error(&error, CS_UNSUPPORTED, "the 0.1 that host h2 runs");
    host_reading(&cluster, "h2", 2);

    const struct volume *volume = create(&cluster, "v", &error);
    json_auto_t *json = volume_record_to_json(&volume->record);
    CS_AUTO(volume_record) deleted = volume_plan_delete(&cluster, volume);
    json_auto_t *remains = volume_record_to_json(&deleted);

    assert_true(json_integer_value(json_object_get(json, "version")) > CS_RECORD_VERSION);
    assert_non_null(json_object_get(json, "encryption"));
    assert_null(json_object_get(remains, "encryption"));
    assert_false(encryption_covers(&cluster, "s"));
    assert_true(encryption_covers(&cluster, "another"));

    /* As for a Master whose file names no key file. */
    cluster.encryption = (struct encryption){.found = cluster.encryption.found};
    assert_null(create(&cluster, "w", &error));
    assert_error(&error, CS_FAILED, "has no key file");
}

static void a_key_is_sealed_anew_only_by_a_newer_one_that_is_saved(void **state)
{
    CS_AUTO(cluster) cluster = cluster_of(SAMPLE_EPOCH);
    struct host *host = host_reading(&cluster, "h1", 2);
    struct key_id first = add_key(&cluster);
    struct volume_record next;
    struct cs_error error;

    (void)state;
    sample_disk(&cluster, host, 100);

    const struct volume *volume = create(&cluster, "v", &error);
    struct volume_key before = key_sent_to(&cluster, host);
    CS_AUTO(assignment) of_another = cluster_assignment(&cluster, host_reading(&cluster, "h2", 2));
    struct key_id second = add_key(&cluster);

    assert_int_equal(of_another.key_count, 0);
    assert_string_equal(encryption_current(&cluster).text, first.text);
    assert_false(volume_plan_reseal(&cluster, volume, &next));
    assert_int_equal(encryption_check_change(&cluster, &(struct key_copy){{first}, 1}, &error), -1);
    assert_error(&error, CS_INVALID, "newest key");
    assert_int_equal(encryption_check_change(&cluster, &(struct key_copy){{second}, 1}, &error), -1);
    assert_error(&error, CS_INVALID, first.text);
    assert_done(encryption_check_change(&cluster, &(struct key_copy){{second, first}, 2}, &error), error);

    cluster.encryption.chosen = second;
    assert_true(volume_plan_reseal(&cluster, volume, &next));
    sample_put(&cluster, next);
    assert_string_equal(volume->record.key.sealer.text, second.text);
    assert_memory_equal(key_sent_to(&cluster, host).bytes, before.bytes, sizeof before.bytes);
    assert_false(volume_plan_reseal(&cluster, volume, &next));

    cluster.encryption.chosen = first;
    assert_false(volume_plan_reseal(&cluster, volume, &next));
}

static void a_change_of_an_assignment_has_only_the_keys_that_are_new(void **state)
{
    CS_AUTO(cluster) cluster = cluster_of(SAMPLE_EPOCH);
    struct host *host = host_reading(&cluster, "h1", 2);
    struct cs_error error;

    (void)state;
    add_key(&cluster);
    sample_disk(&cluster, host, 100);
    create(&cluster, "v", &error);
    cluster.encryption.held.count = 0;

    CS_AUTO(assignment) kept = cluster_assignment(&cluster, host);

    cluster.encryption.held.count = 1;
    for (size_t keys = 1; keys <= 2; keys++) {
        struct assignment change = cluster_assignment(&cluster, host);
        CS_AUTO(assignment_digest) before = assignment_digest_of(&kept);
        CS_AUTO(assignment_digest) now = assignment_digest_of(&change);

        assignment_reduce(&change, &before, &now);
        assert_int_equal(change.key_count, 1);
        assert_done(assignment_complete(&change, &kept, &error), error);
        assert_int_equal(change.key_count, keys);
        assignment_clear(&kept);
        kept = change;
        create(&cluster, "w", &error);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_change_of_an_assignment_has_only_the_keys_that_are_new),
        cmocka_unit_test(no_volume_is_made_plain_or_for_an_old_host),
        cmocka_unit_test(a_key_is_sealed_anew_only_by_a_newer_one_that_is_saved),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
