#include "gateway/index/transaction.h"

#include <stdlib.h>

#include "common/base/memory.h"

uint64_t transaction_take_id(struct transaction *transaction)
{
    struct key key;

    key_start(&key, SPACE_COUNTERS, 0);
    if (transaction->last_id == 0)
        transaction->last_id = number_get(transaction->view, &key);
    return ++transaction->last_id;
}

static void flush_bucket(struct transaction *transaction)
{
    struct buffer value = {0};
    struct key key;

    if (!transaction->bucket_changed)
        return;
    key_start(&key, SPACE_BUCKET, transaction->bucket.id);
    bucket_encode(&transaction->bucket, &value);
    value_put(transaction->view, &key, &value);
    transaction->bucket_changed = false;
}

struct bucket_info *transaction_bucket(struct transaction *transaction, uint64_t id,
                                       struct object_error *error)
{
    struct cs_reader value;
    struct key key;

    if (id != 0 && transaction->bucket.id == id)
        return &transaction->bucket;
    flush_bucket(transaction);
    key_start(&key, SPACE_BUCKET, id);
    if (view_get(transaction->view, &key, &value) &&
        bucket_decode(transaction->view, value, &transaction->bucket))
        return &transaction->bucket;
    transaction->bucket.id = 0;
    (void)refuse(error, REFUSED_NO_BUCKET, "there is no such bucket");
    return NULL;
}

void transaction_count(struct transaction *transaction, int64_t objects, int64_t bytes)
{
    transaction->bucket.objects += (uint64_t)objects;
    transaction->bucket.bytes += (uint64_t)bytes;
    transaction->bucket_changed = true;
}

void transaction_add_live(struct transaction *transaction, uint64_t pack, int64_t bytes)
{
    int64_t *change = cs_table_get(&transaction->live_changes, pack);

    if (change)
        *change += bytes;
    else
        cs_table_put(&transaction->live_changes, pack, cs_duplicate(&bytes, 1, sizeof bytes));
}

int64_t transaction_live_change(const struct transaction *transaction, uint64_t pack)
{
    const int64_t *change = cs_table_get(&transaction->live_changes, pack);

    return change ? *change : 0;
}

void transaction_flush(struct transaction *transaction)
{
    struct key key;

    flush_bucket(transaction);
    key_start(&key, SPACE_COUNTERS, 0);
    if (transaction->last_id != 0)
        number_put(transaction->view, &key, transaction->last_id);
}

int transaction_check(const struct transaction *transaction, int result, struct object_error *error)
{
    struct cs_error cause;

    if (view_check(transaction->view, &cause) == 0)
        return result;
    *error = (struct object_error){.refusal = cause.code == CS_FAILED ? REFUSED_FAILED : REFUSED_SLOW_DOWN,
                                   .cause = cause};
    return -1;
}

void transaction_clear(struct transaction *transaction)
{
    view_end(transaction->view);
    cs_table_empty(&transaction->live_changes, free);
    *transaction = (struct transaction){0};
}
