/* The signature's matrix product with the GFNI instructions, which Debian 12's ISA-L does not use. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    GFNI_OUTPUTS = 8,
    GFNI_ROW_UNIT = 128,
};

/* Whether this processor can run gfni_weigh_rows(). */
bool gfni_is_available(void);

/* Multiplying by `weight`, as the matrix of bits that the instructions take. */
uint64_t gfni_weight(uint8_t weight);

/* Row j of `sums` becomes the sum over r of row r of `bytes` times weights[r * GFNI_OUTPUTS + j]. There is an
 * even number of rows, each a multiple of GFNI_ROW_UNIT long. */
void gfni_weigh_rows(const uint64_t *weights, const uint8_t *bytes, size_t rows, size_t row_bytes,
                     uint8_t *sums);
