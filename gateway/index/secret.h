/* The keys by which an encrypted cluster keeps buckets apart, and the cipher of pieces. They are called
 * secrets here, since objects and entries have keys too. See docs/internals/encryption.md. */
#pragma once

#include "common/config/key_wrap.h"

/* One that is not set is all zeros, and can seal others all the same. */
struct secret {
    bool is_set;
    uint8_t bytes[WRAPPING_KEY_BYTES];
};

struct sealed_secret {
    bool is_set;
    uint8_t bytes[WRAPPING_KEY_BYTES + KEY_WRAP_OVERHEAD];
};

struct secret secret_generate(void);
/* Overwrites it. */
void secret_clear(struct secret *secret);

struct sealed_secret secret_seal(const struct secret *secret, const struct secret *sealer);
/* These two return false if another has sealed it. One that is not set stays so. */
bool secret_unseal(const struct sealed_secret *sealed, const struct secret *sealer, struct secret *secret);
bool secret_reseal(struct sealed_secret *sealed, const struct secret *former, const struct secret *next);

/* Encrypts or decrypts by AES-256-CTR, whose counter is `stream` and then the number of the block. `to` may
 * be `from`. A secret's stream must never serve for two different contents. */
void secret_apply(const struct secret *secret, uint64_t stream, uint64_t offset, const uint8_t *from,
                  uint8_t *to, size_t size);
