/* A volume's key, and the sealed form in which alone it is stored. See docs/internals/encryption.md. */
#pragma once

#include "common/config/key_ring.h"
#include "common/config/key_wrap.h"
#include "common/json/json.h"

#define STORE_KEY_PURPOSE "bucket keys" /* for which an S3 gateway is given a key that is derived */

enum {
    VOLUME_KEY_BYTES = 64, /* the two keys of AES-256-XTS */
    SEALED_KEY_BYTES = VOLUME_KEY_BYTES + KEY_WRAP_OVERHEAD,
};

struct volume_key {
    uint8_t bytes[VOLUME_KEY_BYTES];
};

struct sealed_key {
    struct key_id sealer; /* empty if the volume is not encrypted */
    uint8_t bytes[SEALED_KEY_BYTES];
};

/* Overwrites it. */
void volume_key_clear(struct volume_key *key);
/* HMAC-SHA-256 of `purpose` under the key. */
void volume_key_derive(const struct volume_key *key, const char *purpose,
                       uint8_t derived[WRAPPING_KEY_BYTES]);

/* It opens only for the same volume. */
struct sealed_key volume_key_seal(const struct volume_key *key, const struct cs_id *volume,
                                  const struct cluster_key *sealer);
/* The same for a new random key. */
struct sealed_key volume_key_generate(const struct cs_id *volume, const struct cluster_key *sealer);
/* Fails with CS_DENIED if the ring lacks the sealer, and with CS_DAMAGED if the sealed key has been altered.
 */
int volume_key_unseal(const struct sealed_key *sealed, const struct cs_id *volume,
                      const struct key_ring *ring, struct volume_key *key, struct cs_error *error);

static inline bool sealed_key_is_set(const struct sealed_key *sealed)
{
    return sealed->sealer.text[0];
}

bool sealed_key_equal(const struct sealed_key *a, const struct sealed_key *b);

json_t *sealed_key_to_json(const struct sealed_key *sealed);
/* A cs_item_parser. */
int sealed_key_from_json(const json_t *json, void *sealed, struct cs_error *error);

/* What the Master sends to the host that exports a volume. */
struct unsealed_key {
    struct cs_id volume;
    struct volume_key key;
};

json_t *unsealed_key_to_json(const struct unsealed_key *unsealed);
/* A cs_item_parser. */
int unsealed_key_from_json(const json_t *json, void *unsealed, struct cs_error *error);
