/* An archive's keys, and the hashing and encryption that use them. Without a password the hashes are plain
 * SHA-256, and nothing is encrypted. */
#pragma once

#include <openssl/types.h>

#include "common/base/bytes.h"
#include "common/base/error.h"

enum {
    KEY_BYTES = 32,
    NONCE_BYTES = 12,
    TAG_BYTES = 16,
    SEAL_BYTES = NONCE_BYTES + TAG_BYTES,
    SCRYPT_COST_DEFAULT = 16, /* 64 MiB */
    SCRYPT_COST_MAX = 20,
};

struct digest {
    uint8_t bytes[32];
};

/* The archive's random key, under a password. */
struct keyslot {
    unsigned cost; /* log2 of scrypt's N, or 0 if the archive is not encrypted */
    uint8_t salt[32];
    uint8_t sealed[KEY_BYTES + SEAL_BYTES];
};

struct keys {
    bool secret;
    uint8_t cipher[KEY_BYTES];
    uint8_t id[KEY_BYTES];
    uint8_t log[KEY_BYTES];
    uint64_t gear[256]; /* for the chunker, so that the sizes of chunks do not give a known file away */
};

/* `password` is NULL for none. */
int keyslot_make(struct keyslot *keyslot, const char *password, struct cs_error *error);
/* Puts the same key under another password. */
int keyslot_change(struct keyslot *keyslot, const char *password, const char *new_password,
                   struct cs_error *error);
/* Fails with CS_DENIED for a wrong or missing password, and with CS_INVALID for a needless one. */
int keys_unlock(struct keys *keys, const struct keyslot *keyslot, const char *password,
                struct cs_error *error);
void keys_clear(struct keys *keys);

struct digest digest_of(const void *bytes, size_t size);
/* For the catalogue's heads and frames. */
struct digest keys_sign(const struct keys *keys, const void *bytes, size_t size);

static inline bool digest_equal(const struct digest *a, const struct digest *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

/* A key for the cache, from 1 to 2^62, out of one of its four words. */
static inline uint64_t digest_key(const struct digest *digest, size_t word)
{
    return (cs_get_u64(&(struct cs_reader){.at = digest->bytes + 8 * word, .left = 8}) >> 2) + 1;
}

/* One thread's contexts. It starts as `{.keys = keys}`. */
struct cipher {
    const struct keys *keys;
    EVP_MD_CTX *hash;
    EVP_MAC_CTX *mac;
    EVP_CIPHER_CTX *aes;
};

/* The name of a chunk or a page. */
struct digest cipher_id(struct cipher *cipher, const void *bytes, size_t size);
/* Encrypts the `size` bytes at `sealed + NONCE_BYTES` in place, with the nonce before them and the tag
 * behind. */
void cipher_seal(struct cipher *cipher, uint8_t *sealed, size_t size);
/* `plain` gets `size - SEAL_BYTES` bytes. Returns whether they are authentic. */
bool cipher_open(struct cipher *cipher, const uint8_t *sealed, size_t size, uint8_t *plain);
void cipher_clear(struct cipher *cipher);
