/* AES-256 key wrap (RFC 3394), by which one key seals another. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    WRAPPING_KEY_BYTES = 32,
    KEY_WRAP_OVERHEAD = 8,
    WRAPPED_KEY_MAX = 64, /* before it is wrapped */
};

/* `size` is that of the key in both, and `sealed` is longer by the overhead. */
void key_wrap(const uint8_t wrapping[WRAPPING_KEY_BYTES], const uint8_t *key, size_t size, uint8_t *sealed);
/* Returns false if another key has sealed it, or it has been altered. */
bool key_unwrap(const uint8_t wrapping[WRAPPING_KEY_BYTES], const uint8_t *sealed, uint8_t *key, size_t size);
