/* AES-256-CTR. The counter is the piece's id and then the number of the block. A piece never changes, so no
 * counter serves for two different blocks. Its own checksums reveal a wrong key. */
#include "gateway/storage/upkeep/flash_cipher.h"

#include <endian.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

enum {
    BLOCK_BYTES = 16
};

void flash_cipher_apply(const struct flash_key_source *source, uint64_t piece, uint8_t *bytes, size_t size,
                        uint64_t offset)
{
    uint8_t key[FLASH_KEY_BYTES];

    if (!source->get || !source->get(source->context, key))
        return;

    const uint64_t counter[] = {htobe64(piece), htobe64(offset / BLOCK_BYTES)};
    uint8_t skipped[BLOCK_BYTES] = {0};
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    int done = 0;

    if (!context || !EVP_EncryptInit_ex2(context, EVP_aes_256_ctr(), key, (const uint8_t *)counter, NULL) ||
        !EVP_EncryptUpdate(context, skipped, &done, skipped, (int)(offset % BLOCK_BYTES)) ||
        !EVP_EncryptUpdate(context, bytes, &done, bytes, (int)size))
        abort(); /* OpenSSL is out of memory or has no AES */
    EVP_CIPHER_CTX_free(context);
    explicit_bzero(key, sizeof key);
}
