/* The store's keys, which seal those of the buckets. Each goes with a *key volume*: a volume that holds no
 * data, so that the cluster keeps its key, seals it, and destroys it, as it does for any other. */
#pragma once

#include <pthread.h>

#include "gateway/index/bucket_keys.h"
#include "gateway/storage/log/backend.h"

struct store_keys {
    struct store_backend *backend;

    pthread_mutex_t lock; /* guards the rest */
    struct {
        uint64_t volume;
        struct secret key;
    } known[2]; /* by the volume's number, so a view from before a change finds its key too */
};

void store_keys_init(struct store_keys *keys, struct store_backend *backend);
/* Overwrites them. */
void store_keys_clear(struct store_keys *keys);

/* 0 for the name of any other volume. */
uint64_t key_volume_number(const char *name);

/* Asks nobody, so the committer's thread may call it. Returns whether the key is known. */
bool store_keys_recall(struct store_keys *keys, uint64_t volume, struct secret *key);
int store_keys_find(struct store_keys *keys, uint64_t volume, struct secret *key, struct object_error *error);
/* The same for a volume that seals nothing yet, which is made unless it exists, if possible on one of these
 * disks. The key is not set in a cluster that is not encrypted. */
int store_keys_make(struct store_keys *keys, uint64_t volume, const uint64_t *disks, size_t count,
                    struct secret *key, struct object_error *error);

/* The key is not set for a bucket that has none. */
int store_keys_open_bucket(struct store_keys *keys, const struct transaction *transaction, uint64_t bucket,
                           struct secret *key, struct object_error *error);
