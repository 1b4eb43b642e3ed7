/* Encrypts the restored pieces that a gateway of an encrypted cluster keeps on its flash. */
#pragma once

#include "gateway/index/secret.h"

enum {
    FLASH_KEY_BYTES = WRAPPING_KEY_BYTES
};

/* `get` returns false if the cluster is not encrypted. It is NULL for a store that never is. */
struct flash_key_source {
    bool (*get)(void *context, uint8_t key[FLASH_KEY_BYTES]);
    void *context;
};

/* Encrypts, or decrypts, the bytes at `offset` in a piece. Without a key it leaves them as they are. */
void flash_cipher_apply(const struct flash_key_source *source, uint64_t piece, uint8_t *bytes, size_t size,
                        uint64_t offset);
