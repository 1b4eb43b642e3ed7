/* The key of each bucket, sealed by the *store's key*, which is that of a key volume. */
#pragma once

#include "gateway/index/secret.h"
#include "gateway/index/transaction.h"

struct key_state {
    uint64_t volume;  /* the number of the key volume that seals them all; 0 before any bucket had a key */
    bool is_outdated; /* it has sealed the key of a bucket that is gone */
};

struct key_state key_state_get(struct view *view);
/* It is not set for a bucket that has no key. */
struct sealed_secret bucket_key_get(struct view *view, uint64_t bucket);

/* Makes a key for the transaction's bucket. `volume` is the present one, or else the first. */
void bucket_key_add(struct transaction *transaction, uint64_t volume, const struct secret *store_key);
void bucket_key_remove(struct transaction *transaction);
/* Has `volume`, whose key is `next`, seal them all from now on. */
int bucket_keys_reseal(struct transaction *transaction, const struct secret *former, uint64_t volume,
                       const struct secret *next, struct object_error *error);
