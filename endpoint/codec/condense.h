/* Shortens a long run of bytes by XOR alone, and keeps its signature. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    CONDENSED_BYTES = 3072,
    CONDENSE_UNIT = 64,
};

/* Fills `rest` with CONDENSED_BYTES that, behind zeros up to the same size, sign as `bytes` do. The size is a
 * multiple of CONDENSE_UNIT, and at least CONDENSED_BYTES. */
void condense(const uint8_t *bytes, size_t size, uint8_t *rest);
