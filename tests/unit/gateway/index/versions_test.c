#include "gateway/index/uploads.h"

#include "tests/unit/gateway/index/bucket_fixture.h"

static void set_versioning(struct transaction *transaction, enum versioning versioning)
{
    struct object_error error;

    assert_taken(buckets_set_versioning(transaction, versioning, &error), error);
}

static void a_key_has_one_null_version_among_the_others(void **state)
{
    struct transaction *transaction = *state;

    add_version(transaction, "k", (struct version){.etag = "1", .size = 1});
    add_version(transaction, "k", (struct version){.etag = "2", .size = 2});
    set_versioning(transaction, VERSIONING_ENABLED);

    struct version_id third = add_version(transaction, "k", (struct version){.etag = "3", .size = 4});
    struct deletion marker = delete_version(transaction, "k", NULL, false);

    assert_versions(transaction, "k-* k3 k2");
    delete_version(transaction, "k", marker.outcome_id, false);
    assert_versions(transaction, "k3* k2");
    set_versioning(transaction, VERSIONING_SUSPENDED);
    add_version(transaction, "k", (struct version){.etag = "4", .size = 8});
    assert_versions(transaction, "k4* k3");
    assert_true(transaction->bucket.objects == 2 && transaction->bucket.bytes == 12);
    assert_string_equal(delete_version(transaction, "k", NULL, false).outcome_id, NULL_VERSION_ID);
    assert_versions(transaction, "k-* k3");
    delete_version(transaction, "k", third.text, false);
    delete_version(transaction, "k", NULL_VERSION_ID, false);
    assert_versions(transaction, "");
    assert_true(transaction->bucket.objects == 0 && transaction->bucket.bytes == 0);
}

static int retain(struct transaction *transaction, const char *key, struct retention retention, bool bypass)
{
    CS_AUTO(found_version) found = {0};
    struct object_error error;

    assert_taken(
        version_find(transaction, (struct object_name){transaction->bucket.id, key, NULL}, &found, &error),
        error);
    return version_set_retention(transaction, &found, retention, bypass, &error);
}

static void a_locked_version_yields_only_to_time(void **state)
{
    struct transaction *transaction = *state;
    struct default_retention rule = {LOCK_COMPLIANCE, .days = 2};
    struct retention governed = {LOCK_GOVERNANCE, transaction->now_ms + 9 * DAY};
    struct object_error error;

    assert_turned_down(buckets_set_locking(transaction, rule, &error), error, REFUSED_BUCKET_STATE);
    set_versioning(transaction, VERSIONING_ENABLED);
    assert_taken(buckets_set_locking(transaction, rule, &error), error);
    assert_turned_down(buckets_set_versioning(transaction, VERSIONING_SUSPENDED, &error), error,
                       REFUSED_BUCKET_STATE);

    struct version_id c = add_version(transaction, "c", (struct version){0});
    struct version_id g = add_version(transaction, "g", (struct version){.attributes.retention = governed});
    struct version_id h = add_version(transaction, "h", (struct version){.attributes.legal_hold = HOLD_ON});

    assert_int_equal(retain(transaction, "c", governed, true), -1);
    assert_int_equal(
        retain(transaction, "c", (struct retention){LOCK_COMPLIANCE, transaction->now_ms + DAY}, true), -1);
    assert_int_equal(retain(transaction, "c", (struct retention){LOCK_COMPLIANCE, governed.until_ms}, false),
                     0);
    assert_int_equal(retain(transaction, "g", (struct retention){0}, false), -1);
    assert_int_equal(retain(transaction, "g", (struct retention){0}, true), 0);
    assert_int_equal(delete_version(transaction, "c", c.text, true).refusal, REFUSED_LOCKED);
    assert_int_equal(delete_version(transaction, "g", g.text, false).refusal, REFUSED_LOCKED);
    assert_false(delete_version(transaction, "g", g.text, true).refused);
    assert_turned_down(buckets_remove(transaction, &error), error, REFUSED_NOT_EMPTY);
    transaction->now_ms += 2 * DAY;
    assert_false(delete_version(transaction, "c", c.text, false).refused);
    assert_int_equal(delete_version(transaction, "h", h.text, true).refusal, REFUSED_LOCKED);
    assert_versions(transaction, "h*");
}

static void conditions_and_quotas_are_judged_against_what_is_there(void **state)
{
    static const struct {
        const char *key;
        struct write_conditions conditions;
        struct version version;
        int result;
        enum refusal refusal;
    } cases[] = {
        {"k", {.if_absent = true}, {.etag = "2"}, -1, REFUSED_PRECONDITION},
        {"new", {.if_absent = true}, {.etag = "2"}, 0, 0},
        {"k", {.if_match = "2"}, {.etag = "2"}, -1, REFUSED_PRECONDITION},
        {"k", {.if_match = "1"}, {.etag = "2"}, 0, 0},
        {"new", {.if_match = "*"}, {.etag = "2"}, -1, REFUSED_NO_KEY},
        {"k", {.append_only = true}, {.etag = "2", .size = 6}, -1, REFUSED_APPEND_ONLY},
        {"k", {.append_only = true}, {.etag = "1", .size = 6}, 1, 0},
        {"k", {0}, {.size = 10}, 0, 0},
        {"k", {0}, {.size = 11}, -1, REFUSED_QUOTA},
        {"new", {0}, {.size = 5}, -1, REFUSED_QUOTA},
        {"new", {0}, {.attributes.legal_hold = HOLD_ON}, -1, REFUSED_NO_LOCKING},
        {"", {0}, {0}, -1, REFUSED_INVALID},
    };
    struct transaction *transaction = *state;

    transaction->bucket.quota = 10;
    add_version(transaction, "k", (struct version){.etag = "1", .size = 6});
    for (size_t i = 0; i < CS_COUNT(cases); i++) {
        struct object_error error = {0};

        assert_int_equal(
            version_admit(transaction, cases[i].key, &cases[i].version, &cases[i].conditions, 0, &error),
            cases[i].result);
        assert_int_equal(error.refusal, cases[i].refusal);
    }
}

static void add_part(struct transaction *transaction, struct upload_name name, uint32_t number, uint32_t size)
{
    struct slice slice = {.piece = {.pack = 1, .offset = transaction_take_id(transaction), .size = size},
                          .length = size};

    uploads_add_part(transaction, name, &(struct part_info){.number = number, .size = size, .etag = "e"},
                     &(struct slice_list){&slice, 1});
}

static int complete(struct transaction *transaction, struct upload_name name, uint32_t first, uint32_t second,
                    struct version *version, struct object_error *error)
{
    struct part_info parts[] = {{.number = first, .etag = "e"}, {.number = second, .etag = "e"}};

    return uploads_complete(transaction, name,
                            &(struct completion){.parts = parts, .part_count = 2, .etag = "2"}, version,
                            error);
}

static void an_upload_keeps_the_parts_that_are_named_and_a_copy_keeps_their_pieces(void **state)
{
    struct transaction *transaction = *state;
    char id[UPLOAD_ID_SIZE];
    struct upload_name name = {transaction->bucket.id, "k", id};
    CS_AUTO(version) version = {0};
    CS_AUTO(slice_list) slices = {0};
    CS_AUTO(buffer) copied = {0};
    struct object_error error;

    assert_taken(uploads_begin(transaction, name.bucket, "k", &version, &error), error);
    id_format(version.id, id);
    add_part(transaction, name, 1, 7);
    add_part(transaction, name, 2, 9);
    add_part(transaction, name, 2, PART_BYTES_LEAST);
    add_part(transaction, name, 4, 100);
    assert_int_equal(transaction->bucket.bytes, 7 + PART_BYTES_LEAST + 100);
    assert_turned_down(complete(transaction, name, 4, 2, &version, &error), error, REFUSED_PART_ORDER);
    assert_turned_down(complete(transaction, name, 2, 3, &version, &error), error, REFUSED_NO_PART);
    assert_turned_down(complete(transaction, name, 1, 2, &version, &error), error, REFUSED_PART_TOO_SMALL);
    assert_taken(complete(transaction, name, 2, 4, &version, &error), error);
    assert_int_equal(transaction->bucket.bytes, PART_BYTES_LEAST + 100);

    contents_resolve(transaction->view, &version, (struct cs_range){PART_BYTES_LEAST + 10, 20}, &slices);
    assert_true(slices.count == 1 && slices.items->offset == 10 && slices.items->length == 20);
    contents_add(transaction, &slices, &copied);
    add_version(transaction, "copy",
                (struct version){.size = 20, .slices = {(char *)copied.bytes, copied.size}});
    delete_version(transaction, "k", NULL, false);
    assert_in_range(transaction_live_change(transaction, 1), 100, 300);
    delete_version(transaction, "copy", NULL, false);
    assert_true(transaction_live_change(transaction, 1) == 0 && transaction->bucket.bytes == 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        bucket_test(a_key_has_one_null_version_among_the_others),
        bucket_test(a_locked_version_yields_only_to_time),
        bucket_test(conditions_and_quotas_are_judged_against_what_is_there),
        bucket_test(an_upload_keeps_the_parts_that_are_named_and_a_copy_keeps_their_pieces),
    };

    scratch_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
