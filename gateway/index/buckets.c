#include "gateway/index/buckets.h"

#include "common/base/memory.h"
#include "gateway/index/bucket_keys.h"
#include "gateway/index/uploads.h"

static void key_of_name(struct key *key, const char *name)
{
    key_of_object(key, SPACE_NAME, 0, name);
}

static void key_of_document(struct key *key, uint64_t bucket, unsigned kind)
{
    key_start(key, SPACE_DOCUMENT, bucket);
    key_add_number(key, kind);
}

int buckets_find(struct transaction *transaction, const char *name, struct bucket_info *bucket,
                 struct object_error *error)
{
    struct key key;

    key_of_name(&key, strlen(name) < BUCKET_NAME_SIZE ? name : "");
    if (!transaction_bucket(transaction, number_get(transaction->view, &key), error))
        return -1;
    *bucket = transaction->bucket;
    return 0;
}

void buckets_list(struct transaction *transaction, struct bucket_info **buckets, size_t *count)
{
    CS_AUTO(cursor) cursor = {.view = transaction->view};
    struct object_error error;
    struct key key;

    *buckets = NULL;
    *count = 0;
    key_of_name(&key, "");
    for (cursor_seek(&cursor, &key, key.size); cursor.found; cursor_next(&cursor)) {
        if (transaction_bucket(transaction, take_number(&cursor.value, UINT64_MAX), &error))
            *CS_APPEND(*buckets, *count) = transaction->bucket;
        else
            view_fail(transaction->view, "a bucket is missing");
    }
}

static size_t count_buckets(struct view *view)
{
    CS_AUTO(cursor) cursor = {.view = view};
    size_t count = 0;
    struct key key;

    key_of_name(&key, "");
    for (cursor_seek(&cursor, &key, key.size); cursor.found; cursor_next(&cursor))
        count++;
    return count;
}

int buckets_add(struct transaction *transaction, struct bucket_info *bucket, struct object_error *error)
{
    struct key key;

    if (buckets_find(transaction, bucket->name, bucket, error) == 0)
        return refuse(error, REFUSED_BUCKET_EXISTS, "there is a bucket %s already", bucket->name);
    if (count_buckets(transaction->view) >= BUCKETS_MAX)
        return refuse(error, REFUSED_TOO_MANY_BUCKETS, "there can be %d buckets at most", BUCKETS_MAX);
    bucket->id = transaction_take_id(transaction);
    bucket->created_ms = transaction->now_ms;
    bucket->versioning = bucket->locking ? VERSIONING_ENABLED : VERSIONING_NEVER;
    key_of_name(&key, bucket->name);
    number_put(transaction->view, &key, bucket->id);
    transaction->bucket = *bucket;
    transaction->bucket_changed = true;
    return 0;
}

/* The bucket's first key in a space, with the number that it ends with. */
static bool find_first(struct transaction *transaction, enum space space, char name[OBJECT_KEY_MAX + 1],
                       uint64_t *number)
{
    CS_AUTO(cursor) cursor = {.view = transaction->view};
    struct key key;

    key_start(&key, space, transaction->bucket.id);
    if (!cursor_seek(&cursor, &key, key.size))
        return false;
    key_take_name(transaction->view, cursor.key, name);
    *number = key_last_number(cursor.key);
    return true;
}

int buckets_remove(struct transaction *transaction, struct object_error *error)
{
    struct bucket_info *bucket = &transaction->bucket;
    char name[OBJECT_KEY_MAX + 1];
    uint64_t number = 0;
    struct key key;

    if (find_first(transaction, SPACE_CURRENT, name, &number) ||
        find_first(transaction, SPACE_NONCURRENT, name, &number))
        return refuse(error, REFUSED_NOT_EMPTY, "bucket %s is not empty", bucket->name);
    if (bucket->documents & 1U << DOCUMENT_MIRROR)
        return refuse(error, REFUSED_BUCKET_STATE,
                      "bucket %s is mirrored, which an administrator ends with coldstore s3 mirror rm",
                      bucket->name);
    while (find_first(transaction, SPACE_UPLOAD, name, &number))
        uploads_remove(transaction, name, number);
    for (unsigned kind = 0; kind < DOCUMENT_KINDS; kind++) {
        key_of_document(&key, bucket->id, kind);
        if (bucket->documents & 1U << kind)
            view_remove(transaction->view, &key);
    }
    bucket_key_remove(transaction);
    key_start(&key, SPACE_RULES, bucket->id);
    view_remove(transaction->view, &key);
    key_start(&key, SPACE_BUCKET, bucket->id);
    view_remove(transaction->view, &key);
    key_of_name(&key, bucket->name);
    view_remove(transaction->view, &key);
    bucket->id = 0;
    transaction->bucket_changed = false;
    return 0;
}

int buckets_set_versioning(struct transaction *transaction, enum versioning versioning,
                           struct object_error *error)
{
    if (versioning == VERSIONING_NEVER)
        return refuse(error, REFUSED_INVALID, "versioning can only be enabled or suspended");
    if (transaction->bucket.locking && versioning != VERSIONING_ENABLED)
        return refuse(error, REFUSED_BUCKET_STATE, "a bucket with Object Lock cannot suspend versioning");
    transaction->bucket.versioning = versioning;
    transaction->bucket_changed = true;
    return 0;
}

int buckets_set_locking(struct transaction *transaction, struct default_retention retention,
                        struct object_error *error)
{
    if (transaction->bucket.versioning != VERSIONING_ENABLED)
        return refuse(error, REFUSED_BUCKET_STATE, "Object Lock needs versioning to be enabled");
    transaction->bucket.locking = true;
    transaction->bucket.default_retention = retention;
    transaction->bucket_changed = true;
    return 0;
}

int buckets_set_document(struct transaction *transaction, enum bucket_document kind, struct text document,
                         struct object_error *error)
{
    struct bucket_info *bucket = &transaction->bucket;
    struct key key;

    if (document.size > DOCUMENT_BYTES_MAX)
        return refuse(error, REFUSED_INVALID, "a bucket's setting has %d bytes at most", DOCUMENT_BYTES_MAX);
    key_of_document(&key, bucket->id, kind);
    bucket->documents &= ~(1U << kind);
    if (document.size > 0) {
        bucket->documents |= 1U << kind;
        view_put(transaction->view, &key, document.bytes, document.size);
    } else {
        view_remove(transaction->view, &key);
    }
    transaction->bucket_changed = true;
    return 0;
}

struct text buckets_get_document(struct transaction *transaction, enum bucket_document kind)
{
    struct cs_reader value;
    struct key key;

    key_of_document(&key, transaction->bucket.id, kind);
    view_get(transaction->view, &key, &value);
    return text_copy(value.at, value.left);
}
