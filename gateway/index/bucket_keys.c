#include "gateway/index/bucket_keys.h"

#include <stdlib.h>

#include "common/base/memory.h"

enum {
    COUNTER_KEY_VOLUME = 2,
    COUNTER_OUTDATED_VOLUME = 3,
};

struct bucket_key {
    uint64_t bucket;
    struct sealed_secret sealed;
};

static uint64_t counter_get(struct view *view, uint64_t counter)
{
    struct key key;

    key_start(&key, SPACE_COUNTERS, counter);
    return number_get(view, &key);
}

static void counter_put(struct view *view, uint64_t counter, uint64_t number)
{
    struct key key;

    key_start(&key, SPACE_COUNTERS, counter);
    number_put(view, &key, number);
}

struct key_state key_state_get(struct view *view)
{
    uint64_t volume = counter_get(view, COUNTER_KEY_VOLUME);

    return (struct key_state){volume, volume != 0 && counter_get(view, COUNTER_OUTDATED_VOLUME) == volume};
}

static struct sealed_secret decode(struct view *view, struct cs_reader value)
{
    struct sealed_secret sealed = {0};

    cs_get_bytes(&value, sealed.bytes, sizeof sealed.bytes);
    sealed.is_set = value_ends(view, &value);
    return sealed;
}

static void put(struct view *view, struct bucket_key entry)
{
    struct key key;

    key_start(&key, SPACE_BUCKET_KEY, entry.bucket);
    view_put(view, &key, entry.sealed.bytes, sizeof entry.sealed.bytes);
}

struct sealed_secret bucket_key_get(struct view *view, uint64_t bucket)
{
    struct cs_reader value;
    struct key key;

    key_start(&key, SPACE_BUCKET_KEY, bucket);
    return view_get(view, &key, &value) ? decode(view, value) : (struct sealed_secret){0};
}

void bucket_key_add(struct transaction *transaction, uint64_t volume, const struct secret *store_key)
{
    CS_AUTO(secret) secret = secret_generate();

    put(transaction->view, (struct bucket_key){transaction->bucket.id, secret_seal(&secret, store_key)});
    counter_put(transaction->view, COUNTER_KEY_VOLUME, volume);
}

void bucket_key_remove(struct transaction *transaction)
{
    struct key key;

    if (!bucket_key_get(transaction->view, transaction->bucket.id).is_set)
        return;
    key_start(&key, SPACE_BUCKET_KEY, transaction->bucket.id);
    view_remove(transaction->view, &key);
    counter_put(transaction->view, COUNTER_OUTDATED_VOLUME, key_state_get(transaction->view).volume);
}

static size_t list_keys(struct view *view, struct bucket_key **entries)
{
    CS_AUTO(cursor) cursor = {.view = view};
    size_t count = 0;
    struct key key;

    key_start(&key, SPACE_BUCKET_KEY, 0);
    for (cursor_seek(&cursor, &key, 1); cursor.found; cursor_next(&cursor))
        *CS_APPEND(*entries, count) =
            (struct bucket_key){key_last_number(cursor.key), decode(view, cursor.value)};
    return count;
}

int bucket_keys_reseal(struct transaction *transaction, const struct secret *former, uint64_t volume,
                       const struct secret *next, struct object_error *error)
{
    CS_FREED struct bucket_key *entries = NULL;
    size_t count = list_keys(transaction->view, &entries);

    for (size_t i = 0; i < count; i++)
        if (!secret_reseal(&entries[i].sealed, former, next))
            return refuse(error, REFUSED_DAMAGED, "the store's key does not open the key of a bucket");
    for (size_t i = 0; i < count; i++)
        put(transaction->view, entries[i]);
    counter_put(transaction->view, COUNTER_KEY_VOLUME, volume);
    return 0;
}
