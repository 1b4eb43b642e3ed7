/* Turns a volume's bytes into those that are stored, and back. */
#pragma once

#include "common/records/volume_key.h"

enum {
    SECTOR_BYTES = 512
};

enum cipher_direction {
    DECRYPT,
    ENCRYPT,
};

/* For whole sectors at `offset` in the volume. `to` is either `from`, or does not overlap it. A sector of
 * zeros stays one, and no other becomes one. */
int cipher_apply(const struct volume_key *key, enum cipher_direction direction, uint8_t *to,
                 const uint8_t *from, uint64_t size, uint64_t offset, struct cs_error *error);
