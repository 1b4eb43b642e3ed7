/* The stream is the piece's id. A piece never changes, and its own checksums reveal a wrong key. */
#include "gateway/storage/upkeep/flash_cipher.h"

#include "common/base/memory.h"

void flash_cipher_apply(const struct flash_key_source *source, uint64_t piece, uint8_t *bytes, size_t size,
                        uint64_t offset)
{
    CS_AUTO(secret) key = {.is_set = true};

    if (source->get && source->get(source->context, key.bytes))
        secret_apply(&key, piece, offset, bytes, bytes, size);
}
