#include "gateway/index/lifecycle.h"

#include "gateway/index/uploads.h"
#include "tests/unit/gateway/index/bucket_fixture.h"

static void set_rule(struct transaction *transaction, struct lifecycle_rule rule)
{
    struct object_error error;

    rule.enabled = true;
    assert_taken(lifecycle_store(transaction, &rule, 1, (struct text){"x", 1}, &error), error);
}

/* Returns how much it has removed. */
static size_t let_pass(struct transaction *transaction, int64_t time_ms)
{
    CS_AUTO(lifecycle) lifecycle = {0};
    char key[OBJECT_KEY_MAX + 1] = "";
    size_t count = 0;

    transaction->now_ms += time_ms;
    lifecycle_load(transaction, &lifecycle);
    while (lifecycle_next_key(transaction, key))
        count += lifecycle_expire(transaction, &lifecycle, key, true);
    return count;
}

static void an_object_that_meets_the_filter_expires_at_the_midnight_after_its_days(void **state)
{
    struct transaction *transaction = *state;
    struct text tag = {"a\0b", 4};

    set_rule(transaction,
             (struct lifecycle_rule){
                 .prefix = "p", .tags = tag, .size_least = 2, .size_below = 4, .expire_days = 1});
    add_version(transaction, "p", (struct version){.size = 3, .attributes.tags = {"c\0d\0a\0b", 8}});
    add_version(transaction, "p-large", (struct version){.size = 4, .attributes.tags = tag});
    add_version(transaction, "p-small", (struct version){.size = 1, .attributes.tags = tag});
    add_version(transaction, "p-tag", (struct version){.size = 3, .attributes.tags = {"a\0bb", 5}});
    add_version(transaction, "q", (struct version){.size = 3, .attributes.tags = tag});
    assert_int_equal(let_pass(transaction, 2 * DAY - 2), 0);
    assert_int_equal(let_pass(transaction, 1), 1);
    assert_versions(transaction, "p-large* p-small* p-tag* q*");
}

static void earlier_versions_expire_unless_they_are_kept_or_locked(void **state)
{
    struct transaction *transaction = *state;
    struct retention lock = {LOCK_GOVERNANCE, transaction->now_ms + 20 * DAY};
    struct object_error error;

    assert_taken(buckets_set_versioning(transaction, VERSIONING_ENABLED, &error), error);
    assert_taken(buckets_set_locking(transaction, (struct default_retention){0}, &error), error);
    set_rule(transaction, (struct lifecycle_rule){.noncurrent_days = 2, .noncurrent_kept = 1});
    add_version(transaction, "k", (struct version){.etag = "1", .attributes.retention = lock});
    add_version(transaction, "k", (struct version){.etag = "2"});
    let_pass(transaction, 5 * DAY);
    add_version(transaction, "k", (struct version){.etag = "3"});
    add_version(transaction, "k", (struct version){.etag = "4"});
    assert_int_equal(let_pass(transaction, DAY), 0);
    let_pass(transaction, 2 * DAY);
    assert_versions(transaction, "k4* k3 k1");
    set_rule(transaction, (struct lifecycle_rule){.expire_days = 1, .noncurrent_days = 1});
    let_pass(transaction, 0);
    assert_versions(transaction, "k-* k4 k1");
    let_pass(transaction, 20 * DAY);
    assert_versions(transaction, "k-*");
    let_pass(transaction, 0);
    assert_versions(transaction, "");
}

static void an_abandoned_upload_is_aborted(void **state)
{
    struct transaction *transaction = *state;
    struct object_error error;

    set_rule(transaction, (struct lifecycle_rule){.abort_days = 3});
    assert_taken(uploads_begin(transaction, transaction->bucket.id, "k", &(struct version){0}, &error),
                 error);
    add_version(transaction, "k", (struct version){0});
    assert_int_equal(let_pass(transaction, 3 * DAY), 0);
    assert_int_equal(let_pass(transaction, DAY), 1);
    assert_int_equal(let_pass(transaction, DAY), 0);
    assert_versions(transaction, "k*");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        bucket_test(an_object_that_meets_the_filter_expires_at_the_midnight_after_its_days),
        bucket_test(earlier_versions_expire_unless_they_are_kept_or_locked),
        bucket_test(an_abandoned_upload_is_aborted),
    };

    scratch_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
