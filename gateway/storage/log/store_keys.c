#include "gateway/storage/log/store_keys.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

void store_keys_init(struct store_keys *keys, struct store_backend *backend)
{
    *keys = (struct store_keys){.backend = backend};
    pthread_mutex_init(&keys->lock, NULL);
}

void store_keys_clear(struct store_keys *keys)
{
    explicit_bzero(keys->known, sizeof keys->known);
}

static struct pack_volume key_volume(uint64_t number)
{
    struct pack_volume volume = {0};

    cs_format(volume.name, sizeof volume.name, "k%" PRIu64, number);
    return volume;
}

uint64_t key_volume_number(const char *name)
{
    uint64_t number = *name ? strtoull(name + 1, NULL, 10) & INT32_MAX : 0;

    return strcmp(key_volume(number).name, name) == 0 ? number : 0;
}

bool store_keys_recall(struct store_keys *keys, uint64_t volume, struct secret *key)
{
    CS_LOCKED(&keys->lock);
    size_t at = volume % CS_COUNT(keys->known);

    *key = keys->known[at].volume == volume ? keys->known[at].key : (struct secret){0};
    return key->is_set;
}

static int fetch(struct store_keys *keys, uint64_t volume, struct secret *key, struct cs_error *error)
{
    if (store_keys_recall(keys, volume, key))
        return 0;
    if (keys->backend->ops->find_key(keys->backend, key_volume(volume).name, key, error) < 0)
        return -1;

    CS_LOCKED(&keys->lock);
    size_t at = volume % CS_COUNT(keys->known);

    if (volume >= keys->known[at].volume) {
        keys->known[at].volume = volume;
        keys->known[at].key = *key;
    }
    return 0;
}

static int refuse_for_cause(struct object_error *error)
{
    enum cs_code code = error->cause.code;

    error->refusal = code == CS_FULL                              ? REFUSED_FULL
                     : code == CS_DAMAGED || code == CS_NOT_FOUND ? REFUSED_DAMAGED
                                                                  : REFUSED_SLOW_DOWN;
    return cs_wrap(&error->cause, "cannot get the key that seals those of the buckets");
}

int store_keys_find(struct store_keys *keys, uint64_t volume, struct secret *key, struct object_error *error)
{
    *error = (struct object_error){0};
    if (fetch(keys, volume, key, &error->cause) < 0)
        return refuse_for_cause(error);
    return key->is_set ? 0 : refuse(error, REFUSED_DAMAGED, "a bucket has a key, and the cluster has none");
}

/* Someone else may have made it meanwhile. */
static int create(struct store_backend *backend, uint64_t number, const uint64_t *disks, size_t count,
                  struct cs_error *error)
{
    struct pack_volume volume = key_volume(number);

    volume.size = backend->linker->segment_bytes;

    int result = backend->ops->create(backend, &volume, disks, count, error);

    if (result < 0 && error->code == CS_FULL && count > 0)
        result = backend->ops->create(backend, &volume, NULL, 0, error);
    return result < 0 && error->code != CS_EXISTS ? -1 : 0;
}

int store_keys_make(struct store_keys *keys, uint64_t volume, const uint64_t *disks, size_t count,
                    struct secret *key, struct object_error *error)
{
    struct cs_error *cause = &error->cause;

    *error = (struct object_error){0};
    if (fetch(keys, volume, key, cause) == 0)
        return 0;
    if (cause->code != CS_NOT_FOUND || create(keys->backend, volume, disks, count, cause) < 0)
        return refuse_for_cause(error);
    return store_keys_find(keys, volume, key, error);
}

int store_keys_open_bucket(struct store_keys *keys, const struct transaction *transaction, uint64_t bucket,
                           struct secret *key, struct object_error *error)
{
    struct sealed_secret sealed = bucket_key_get(transaction->view, bucket);
    uint64_t volume = sealed.is_set ? key_state_get(transaction->view).volume : 0;
    CS_AUTO(secret) store_key = {0};

    if (transaction_check(transaction, 0, error) < 0 ||
        (sealed.is_set && store_keys_find(keys, volume, &store_key, error) < 0))
        return -1;
    return secret_unseal(&sealed, &store_key, key)
               ? 0
               : refuse(error, REFUSED_DAMAGED, "the store's key does not open the key of the bucket");
}
