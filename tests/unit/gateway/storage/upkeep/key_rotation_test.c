/* The keys of buckets in an encrypted cluster, and their destruction. */
#include "gateway/storage/ownership.h"
#include "gateway/storage/succession.h"
#include "tests/unit/gateway/store_fixture.h"

enum {
    SMALL = 1000,
    LARGE = 9 * RIG_SEGMENT + 5,
};

static struct site *start_encrypted(struct site *site)
{
    site->cluster.encrypts = site->cluster.makes_rows = true;
    return site_start(site);
}

static uint64_t add_bucket(struct site *site, const char *name)
{
    struct object_error error;
    struct bucket_info bucket;

    assert_taken(bucket_create(site->store, name, "me", false, &bucket, &error), error);
    return bucket.id;
}

static bool has_volume(struct site *site, const char *name)
{
    CS_LOCKED(&site->cluster.lock);

    return memory_store_find(&site->cluster, name);
}

static bool is_stored(struct site *site, const void *bytes, size_t size)
{
    CS_LOCKED(&site->cluster.lock);

    foreach (const struct memory_pack *pack, IN_ARRAY(site->cluster.packs, site->cluster.pack_count))
        if (memmem(pack->bytes, pack->volume.size, bytes, size))
            return true;
    return false;
}

static bool is_stored_as_it_is(struct site *site, uint64_t number, uint64_t offset)
{
    CS_FREED uint8_t *bytes = content_bytes((struct content){number, 16, offset});

    return is_stored(site, bytes, 16);
}

static struct secret key_of(struct site *site, uint64_t bucket)
{
    struct object_error error;
    SCOPED_OWNERSHIP struct ownership *ownership = store_enter(site->store, &error);
    struct secret key;

    assert_non_null(ownership);

    CS_AUTO(transaction) transaction = ownership_read(ownership);

    assert_taken(store_keys_open_bucket(&ownership->keys, &transaction, bucket, &key, &error), error);
    return key;
}

/* All but its first bytes, so that the copy begins within a block of the cipher. */
static void copy(struct site *site, uint64_t from, uint64_t to, uint64_t number, struct content content)
{
    struct content part = {content.seed, content.size - 7, content.offset + 7};
    struct numbered_key key = key_numbered(number);
    CS_AUTO(object_info) source = {0};
    CS_AUTO(object_info) made = {0};
    struct object_error error;
    struct object_reader *reader =
        object_reader_open(site->store, (struct object_name){from, key.text, NULL}, &source, &error);
    struct object_writer *writer =
        object_writer_open(site->store, &(struct put_request){.bucket = to, .key = key.text}, &error);

    assert_true(reader && writer);
    assert_taken(object_writer_share(writer, reader, (struct cs_range){7, part.size}, &error), error);
    assert_taken(object_writer_commit(writer, content_etag(part).text, NULL, &made, &error), error);
    object_writer_close(writer);
    object_reader_close(reader);
}

static void lose_the_index(struct site *site)
{
    rig_kill(&site->gateway);
    cs_remove_tree("flash");
    site_start(site);
}

static void each_bucket_has_a_key_and_the_volumes_see_neither_it_nor_the_objects(void **state)
{
    struct site *site = start_encrypted(*state);
    struct secret key = key_of(site, site->bucket);
    struct secret other = key_of(site, add_bucket(site, "other"));

    assert_true(key.is_set && other.is_set);
    assert_memory_not_equal(key.bytes, other.bytes, sizeof key.bytes);
    site_put(site, 1, SMALL);
    for (uint64_t number = 2; memory_store_figure(&site->cluster, &site->cluster.rows) == 0; number++) {
        assert_true(number < 100);
        site_put(site, number, LARGE);
        for (uint64_t offset = 0; offset + 16 <= LARGE; offset += RIG_SEGMENT / 2)
            assert_false(is_stored_as_it_is(site, number, offset));
        site_get(site, number);
    }
    assert_false(is_stored_as_it_is(site, 1, 0) || is_stored(site, key.bytes, sizeof key.bytes));
    lose_the_index(site);
    site_get(site, 1);
    site_get(site, 2);
}

static void copies_go_both_ways_between_a_bucket_with_a_key_and_an_older_one(void **state)
{
    struct site *site = site_start(*state);
    uint64_t plain = site->bucket;

    site_put(site, 1, SMALL);
    assert_true(is_stored_as_it_is(site, 1, 0) && !has_volume(site, "k1"));
    memory_store_set(&site->cluster, &site->cluster.encrypts, true);

    uint64_t keyed = site->bucket = add_bucket(site, "keyed");

    site_put(site, 2, LARGE);
    copy(site, plain, keyed, 1, (struct content){1, SMALL, 0});
    copy(site, keyed, plain, 2, (struct content){2, LARGE, 0});
    site_get(site, 1);
    site->bucket = plain;
    site_get(site, 2);
}

static void deleting_a_bucket_destroys_its_key_and_spares_what_was_copied(void **state)
{
    struct site *site = start_encrypted(*state);
    uint64_t kept = site->bucket;
    uint64_t doomed = site->bucket = add_bucket(site, "doomed");
    struct object_error error;

    site_put(site, 1, LARGE);
    copy(site, doomed, kept, 1, (struct content){1, LARGE, 0});
    site_delete(site, 1);
    assert_true(rig_await_rest(&site->cluster) && has_volume(site, "k1") && !has_volume(site, "k2"));
    assert_taken(bucket_delete(site->store, doomed, &error), error);
    assert_eventually(!has_volume(site, "k1"));
    site->bucket = kept;
    site_get(site, 1);
    lose_the_index(site);
    site_get(site, 1);
    assert_true(rig_await_rest(&site->cluster) && has_volume(site, "k2") && !has_volume(site, "k3"));
}

static bool has_died(struct site *site)
{
    CS_LOCKED(&site->cluster.lock);

    return site->gateway.client.dead;
}

static void set_steps_to_stop(struct site *site, uint64_t steps)
{
    CS_LOCKED(&site->cluster.lock);

    site->gateway.client.steps_to_stop = steps;
}

static void the_next_owner_finishes_whichever_step_was_the_last(void **state)
{
    struct site *site = start_encrypted(*state);
    struct object_error error;
    bool died = true;

    site_put(site, 1, SMALL);
    for (uint64_t steps = 1; died; steps++) {
        CS_FREED char *former = cs_sprintf("k%llu", (unsigned long long)steps);
        uint64_t doomed = add_bucket(site, "doomed");

        set_steps_to_stop(site, steps);
        bucket_delete(site->store, doomed, &error);
        assert_eventually(has_died(site) || !has_volume(site, former));
        died = has_died(site);
        assert_true(died || steps > 5);
        lose_the_index(site);
        if (bucket_delete(site->store, doomed, &error) < 0)
            assert_int_equal(error.refusal, REFUSED_NO_BUCKET);
        assert_eventually(!has_volume(site, former));
        lose_the_index(site);
        site_get(site, 1);
    }
}

static void a_key_that_is_gone_gives_an_error_and_is_not_made_anew(void **state)
{
    struct site *site = start_encrypted(*state);
    struct object_error error;
    struct bucket_info bucket;

    site_put(site, 1, SMALL);
    rig_stop(&site->gateway);
    memory_store_find(&site->cluster, "k1")->volume.name[0] = 'x';
    site_start(site);
    assert_turned_down(site_try_get(site, 1, &error), error, REFUSED_DAMAGED);
    assert_turned_down(site_try_put(site, 2, SMALL, &error), error, REFUSED_DAMAGED);
    assert_turned_down(bucket_create(site->store, "new", "me", false, &bucket, &error), error,
                       REFUSED_DAMAGED);
    assert_false(has_volume(site, "k1"));

    rig_stop(&site->gateway);
    memory_store_add(&site->cluster, "k1", RIG_SEGMENT, 0);
    site_start(site);
    assert_turned_down(site_try_get(site, 1, &error), error, REFUSED_DAMAGED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        site_test(each_bucket_has_a_key_and_the_volumes_see_neither_it_nor_the_objects),
        site_test(copies_go_both_ways_between_a_bucket_with_a_key_and_an_older_one),
        site_test(deleting_a_bucket_destroys_its_key_and_spares_what_was_copied),
        site_test(the_next_owner_finishes_whichever_step_was_the_last),
        site_test(a_key_that_is_gone_gives_an_error_and_is_not_made_anew),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
