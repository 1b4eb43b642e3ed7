#include "gateway/index/secret.h"

#include <endian.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/id.h"
#include "common/base/memory.h"

enum {
    BLOCK_BYTES = 16
};

struct secret secret_generate(void)
{
    struct secret secret = {.is_set = true};

    cs_random(secret.bytes, sizeof secret.bytes);
    return secret;
}

void secret_clear(struct secret *secret)
{
    explicit_bzero(secret, sizeof *secret);
}

struct sealed_secret secret_seal(const struct secret *secret, const struct secret *sealer)
{
    struct sealed_secret sealed = {.is_set = secret->is_set};

    if (secret->is_set)
        key_wrap(sealer->bytes, secret->bytes, sizeof secret->bytes, sealed.bytes);
    return sealed;
}

bool secret_unseal(const struct sealed_secret *sealed, const struct secret *sealer, struct secret *secret)
{
    *secret = (struct secret){.is_set = sealed->is_set};
    return !sealed->is_set || key_unwrap(sealer->bytes, sealed->bytes, secret->bytes, sizeof secret->bytes);
}

bool secret_reseal(struct sealed_secret *sealed, const struct secret *former, const struct secret *next)
{
    CS_AUTO(secret) secret = {0};

    if (!secret_unseal(sealed, former, &secret))
        return false;
    *sealed = secret_seal(&secret, next);
    return true;
}

void secret_apply(const struct secret *secret, uint64_t stream, uint64_t offset, const uint8_t *from,
                  uint8_t *to, size_t size)
{
    const uint64_t counter[] = {htobe64(stream), htobe64(offset / BLOCK_BYTES)};
    uint8_t skipped[BLOCK_BYTES] = {0};
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    int done = 0;

    if (!context ||
        !EVP_EncryptInit_ex2(context, EVP_aes_256_ctr(), secret->bytes, (const uint8_t *)counter, NULL) ||
        !EVP_EncryptUpdate(context, skipped, &done, skipped, (int)(offset % BLOCK_BYTES)) ||
        !EVP_EncryptUpdate(context, to, &done, from, (int)size))
        abort(); /* OpenSSL is out of memory or has no AES */
    EVP_CIPHER_CTX_free(context);
}
