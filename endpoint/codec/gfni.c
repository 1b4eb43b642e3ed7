/* The instruction that multiplies is tied to another polynomial than ours. But multiplying by a constant is
 * linear in the bits, so the affine one does it in any field. */
#include "endpoint/codec/gfni.h"

#include <isa-l/erasure_code.h>
#include <stdlib.h>

uint64_t gfni_weight(uint8_t weight)
{
    uint64_t matrix = 0;

    /* Byte 7 - i has the input bits whose parity is output bit i. */
    for (unsigned input = 0; input < 8; input++) {
        uint64_t product = gf_mul(weight, (uint8_t)(1U << input));

        for (unsigned output = 0; output < 8; output++)
            matrix |= (product >> output & 1) << (8 * (7 - output) + input);
    }
    return matrix;
}

#ifdef __x86_64__

#include <immintrin.h>

#define WITH_GFNI __attribute__((target("gfni,avx512f,avx512bw")))

enum {
    XOR_OF_THREE = 0x96 /* as a truth table */
};

bool gfni_is_available(void)
{
    return __builtin_cpu_supports("gfni") && __builtin_cpu_supports("avx512bw");
}

WITH_GFNI static inline __m512i add_two(__m512i sum, __m512i a, __m512i weight_a, __m512i b, __m512i weight_b)
{
    return _mm512_ternarylogic_epi64(sum, _mm512_gf2p8affine_epi64_epi8(a, weight_a, 0),
                                     _mm512_gf2p8affine_epi64_epi8(b, weight_b, 0), XOR_OF_THREE);
}

/* Two vectors of each row at a time, so that all their sums stay in registers. */
WITH_GFNI void gfni_weigh_rows(const uint64_t *weights, const uint8_t *bytes, size_t rows, size_t row_bytes,
                               uint8_t *sums)
{
    for (size_t column = 0; column < row_bytes; column += GFNI_ROW_UNIT) {
        __m512i left[GFNI_OUTPUTS] = {0};
        __m512i right[GFNI_OUTPUTS] = {0};

        for (size_t row = 0; row < rows; row += 2) {
            const uint8_t *a = bytes + row * row_bytes + column;
            const uint8_t *b = a + row_bytes;
            __m512i in[] = {_mm512_loadu_si512(a), _mm512_loadu_si512(b), _mm512_loadu_si512(a + 64),
                            _mm512_loadu_si512(b + 64)};

            /* A column's stride hides it from the processor's own prefetching. */
            for (size_t line = 0; line < 2 && column + GFNI_ROW_UNIT < row_bytes; line++) {
                __builtin_prefetch(a + GFNI_ROW_UNIT + 64 * line, 0, 2);
                __builtin_prefetch(b + GFNI_ROW_UNIT + 64 * line, 0, 2);
            }
#pragma GCC unroll 8
            for (size_t j = 0; j < GFNI_OUTPUTS; j++) {
                __m512i weight_a = _mm512_set1_epi64((int64_t)weights[row * GFNI_OUTPUTS + j]);
                __m512i weight_b = _mm512_set1_epi64((int64_t)weights[(row + 1) * GFNI_OUTPUTS + j]);

                left[j] = add_two(left[j], in[0], weight_a, in[1], weight_b);
                right[j] = add_two(right[j], in[2], weight_a, in[3], weight_b);
            }
        }
#pragma GCC unroll 8
        for (size_t j = 0; j < GFNI_OUTPUTS; j++) {
            _mm512_storeu_si512(sums + j * row_bytes + column, left[j]);
            _mm512_storeu_si512(sums + j * row_bytes + column + 64, right[j]);
        }
    }
}

#else

bool gfni_is_available(void)
{
    return false;
}

void gfni_weigh_rows(const uint64_t *weights, const uint8_t *bytes, size_t rows, size_t row_bytes,
                     uint8_t *sums)
{
    (void)weights, (void)bytes, (void)rows, (void)row_bytes, (void)sums;
    abort();
}

#endif
