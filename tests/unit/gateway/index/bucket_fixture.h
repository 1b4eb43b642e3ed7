/* A cmocka fixture: a transaction on a new index with one bucket. The test sets its time. */
#pragma once

#include "gateway/index/buckets.h"
#include "gateway/index/listing.h"
#include "gateway/index/versions.h"
#include "tests/unit/gateway/refusals.h"
#include "tests/unit/scratch.h"

#define bucket_test(test) cmocka_unit_test_setup_teardown(test, bucket_enter, bucket_leave)
#define DAY ((int64_t)86400 * 1000)

struct bucket_fixture {
    struct transaction transaction; /* the state points to it */
    struct index *index;
    void *scratch;
};

static inline int bucket_enter(void **state)
{
    struct bucket_fixture *fixture = *state = cs_alloc(1, sizeof *fixture);

    if (scratch_enter(&fixture->scratch) < 0 || !(fixture->index = index_open("index", CS_IGNORED)))
        return -1;
    fixture->transaction = (struct transaction){
        .view = index_write(fixture->index, NULL), .now_ms = 1000 * DAY + 1, .day_ms = DAY};
    return buckets_add(&fixture->transaction, &(struct bucket_info){.name = "b"}, &(struct object_error){0});
}

static inline int bucket_leave(void **state)
{
    CS_FREED struct bucket_fixture *fixture = *state;
    int result = view_check(fixture->transaction.view, CS_IGNORED);

    transaction_clear(&fixture->transaction);
    index_free(fixture->index);
    return scratch_leave(&fixture->scratch) | result;
}

struct version_id {
    char text[VERSION_ID_SIZE];
};

static inline struct version_id add_version(struct transaction *transaction, const char *key,
                                            struct version version)
{
    struct object_error error;
    struct version_id id;

    assert_taken(version_admit(transaction, key, &version, &(struct write_conditions){0}, 0, &error), error);
    version_add(transaction, key, &version);
    version_format_id(&version, id.text);
    return id;
}

static inline struct deletion delete_version(struct transaction *transaction, const char *key, const char *id,
                                             bool bypass)
{
    struct deletion deletion = {.key = key, .version_id = id};

    version_delete(transaction, &deletion, bypass);
    return deletion;
}

/* Each version as its key and ETag, or a dash for a marker, with a star if it is the latest. */
static inline void assert_versions(struct transaction *transaction, const char *wanted)
{
    struct listing_request request = {.kind = LIST_VERSIONS, .most = LISTING_MAX};
    CS_AUTO(listing) listing = {0};
    CS_AUTO(buffer) found = {0};
    struct object_error error;

    assert_taken(listing_fill(transaction, transaction->bucket.id, &request, &listing, &error), error);
    foreach (const struct listing_entry *entry, IN_ARRAY(listing.entries, listing.count)) {
        CS_FREED char *word = cs_sprintf("%s%s%s%s", found.size ? " " : "", entry->key,
                                         entry->is_marker ? "-" : entry->etag, entry->is_latest ? "*" : "");

        buffer_add(&found, word, strlen(word));
    }
    assert_string_equal(buffer_text(&found), wanted);
}
