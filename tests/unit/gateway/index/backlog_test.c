#include "tests/unit/scratch.h"

#include "gateway/index/backlog.h"
#include "gateway/index/buckets.h"
#include "gateway/index/versions.h"

enum {
    OLD_OBJECTS = 4500 /* more than two commits enter */
};

struct fixture {
    struct index *index;
    struct transaction transaction;
};

static void fixture_open(struct fixture *fixture)
{
    struct bucket_info bucket = {.name = "bucket"};
    struct object_error error;

    fixture->index = index_open("index", &error.cause);
    assert_non_null(fixture->index);
    fixture->transaction = (struct transaction){index_write(fixture->index, NULL), .now_ms = 1};
    assert_int_equal(buckets_add(&fixture->transaction, &bucket, &error), 0);
}

static void fixture_clear(struct fixture *fixture)
{
    struct cs_error error;

    assert_done(view_check(fixture->transaction.view, &error), error);
    transaction_clear(&fixture->transaction);
    index_free(fixture->index);
}

static void begin_mirror(struct transaction *transaction)
{
    struct object_error error;

    assert_int_equal(buckets_set_document(transaction, DOCUMENT_MIRROR, (struct text){"{}", 2}, &error), 0);
    backlog_begin_filling(transaction);
}

static void put(struct transaction *transaction, const char *key, uint64_t size)
{
    version_add(transaction, key, &(struct version){.size = size});
}

static void add_size(void *total, const struct backlog_entry *entry)
{
    *(uint64_t *)total += entry->size;
}

static uint64_t lag_of(struct transaction *transaction)
{
    uint64_t total = 0;

    backlog_visit(transaction, add_size, &total);
    backlog_visit_unfilled(transaction, add_size, &total);
    return total;
}

static void each_old_object_counts_once_while_the_backlog_fills(void **state)
{
    CS_AUTO(fixture) fixture = {0};
    struct transaction *transaction = &fixture.transaction;
    size_t steps = 0;

    (void)state;
    fixture_open(&fixture);
    for (unsigned i = 0; i < OLD_OBJECTS; i++) {
        CS_FREED char *key = cs_sprintf("%u", i);

        put(transaction, key, 1);
    }
    assert_int_equal(lag_of(transaction), 0);
    begin_mirror(transaction);
    put(transaction, "999", 11);
    for (; backlog_is_filling(transaction); steps++) {
        assert_int_equal(lag_of(transaction), OLD_OBJECTS + 10);
        backlog_fill(transaction);
    }
    assert_int_equal(steps, 3);
    assert_int_equal(lag_of(transaction), OLD_OBJECTS + 10);
    while (!backlog_discard(transaction))
        assert_true(lag_of(transaction) > 0);
    assert_int_equal(lag_of(transaction), 0);
}

static void a_change_during_a_transfer_stays(void **state)
{
    CS_AUTO(fixture) fixture = {0};
    struct transaction *transaction = &fixture.transaction;
    struct backlog_entry first;
    struct backlog_entry second;

    (void)state;
    fixture_open(&fixture);
    begin_mirror(transaction);
    put(transaction, "key", 1);
    assert_true(backlog_get(transaction, "key", &first));
    transaction->now_ms = 9;
    version_delete(transaction, &(struct deletion){.key = "key"}, false);
    assert_true(backlog_get(transaction, "key", &second) && second.is_deleted);
    assert_int_equal(second.since_ms, 1);
    backlog_settle(transaction, "key", first.stamp, 5);
    assert_true(backlog_get(transaction, "key", &second));
    assert_int_equal(second.since_ms, 5);
    backlog_settle(transaction, "key", second.stamp, 9);
    assert_false(backlog_get(transaction, "key", &second));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(each_old_object_counts_once_while_the_backlog_fills),
        scratch_test(a_change_during_a_transfer_stays),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
