#include "common/config/key_wrap.h"

#include <assert.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

/* Returns the size of the result, or 0. */
static size_t apply(const uint8_t *wrapping, bool seals, const uint8_t *from, size_t size, uint8_t *to)
{
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    int made = 0;

    if (!context || !EVP_CipherInit_ex2(context, EVP_aes_256_wrap(), wrapping, NULL, seals, NULL))
        abort(); /* OpenSSL is out of memory or has no AES */
    if (EVP_CipherUpdate(context, to, &made, from, (int)size) <= 0) {
        ERR_clear_error(); /* or the thread's next call of TLS would take it for its own */
        made = 0;
    }
    EVP_CIPHER_CTX_free(context);
    return (size_t)made;
}

void key_wrap(const uint8_t wrapping[WRAPPING_KEY_BYTES], const uint8_t *key, size_t size, uint8_t *sealed)
{
    if (apply(wrapping, true, key, size, sealed) != size + KEY_WRAP_OVERHEAD)
        abort();
}

bool key_unwrap(const uint8_t wrapping[WRAPPING_KEY_BYTES], const uint8_t *sealed, uint8_t *key, size_t size)
{
    uint8_t opened[WRAPPED_KEY_MAX + KEY_WRAP_OVERHEAD];

    assert(size <= WRAPPED_KEY_MAX);

    bool done = apply(wrapping, false, sealed, size + KEY_WRAP_OVERHEAD, opened) == size;

    if (done)
        memcpy(key, opened, size);
    explicit_bzero(opened, sizeof opened);
    return done;
}
