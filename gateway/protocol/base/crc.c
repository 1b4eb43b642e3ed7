/* A CRC is the remainder of its message, as a polynomial over GF(2), by a fixed polynomial P. Appending n
 * bits to a message multiplies it by x^n. So CRC(A B) = CRC(A) * x^|B| + CRC(B) mod P, and a block of a
 * message can be dropped if its product with x^n mod P is added to the block that lies n bits on. The latter
 * is *folding*, which a processor's carry-less multiplication does 16 bytes at a time. */
#include "gateway/protocol/base/crc.h"

#include <endian.h>
#include <pthread.h>
#include <string.h>
#ifdef __x86_64__
#include <immintrin.h>
#endif

enum {
    LANES = 4,
    LANE_BYTES = 16,
    FOLD_BYTES = LANES * LANE_BYTES,
};

struct tables {
    uint64_t slices[8][256]; /* the CRC of each byte when 0 to 7 zeros follow it */
    uint64_t fold[2];        /* the factors for the halves of a lane */
};

/* Constant once made. NOLINTNEXTLINE(cppcoreguidelines-avoid-non-const-global-variables) */
static struct tables tables;

static uint64_t times_x(struct crc_kind kind, uint64_t value)
{
    return value >> 1 ^ (value & 1 ? kind.polynomial : 0);
}

static uint64_t multiply(struct crc_kind kind, uint64_t a, uint64_t b)
{
    uint64_t product = 0;

    for (uint64_t term = 1ULL << (kind.bits - 1); term; term >>= 1, b = times_x(kind, b))
        if (a & term)
            product ^= b;
    return product;
}

static uint64_t power_of_x(struct crc_kind kind, uint64_t exponent)
{
    uint64_t power = 1ULL << (kind.bits - 1);

    for (uint64_t square = power >> 1; exponent; exponent >>= 1, square = multiply(kind, square, square))
        if (exponent & 1)
            power = multiply(kind, power, square);
    return power;
}

uint64_t crc_join(struct crc_kind kind, uint64_t first, uint64_t second, uint64_t second_size)
{
    return multiply(kind, first, power_of_x(kind, 8 * second_size)) ^ second;
}

static void make_tables(void)
{
    for (unsigned byte = 0; byte < 256; byte++) {
        uint64_t value = byte;

        for (size_t slice = 0; slice < 8; slice++) {
            for (int bit = 0; bit < 8; bit++)
                value = times_x(CRC_64_NVME, value);
            tables.slices[slice][byte] = value;
        }
    }
    /* With reversed bits, the processor's product has one more factor x. */
    tables.fold[0] = power_of_x(CRC_64_NVME, 8 * FOLD_BYTES + 64 - 1);
    tables.fold[1] = power_of_x(CRC_64_NVME, 8 * FOLD_BYTES - 1);
}

static uint64_t by_tables(uint64_t state, const uint8_t *bytes, size_t size)
{
    for (uint64_t word; size >= sizeof word; bytes += sizeof word, size -= sizeof word) {
        memcpy(&word, bytes, sizeof word);
        word = le64toh(word) ^ state;
        state = 0;
        for (size_t i = 0; i < sizeof word; i++)
            state ^= tables.slices[7 - i][word >> 8 * i & 0xFF];
    }
    for (size_t i = 0; i < size; i++)
        state = state >> 8 ^ tables.slices[0][(state ^ bytes[i]) & 0xFF];
    return state;
}

#ifdef __x86_64__
/* `size` is a multiple of FOLD_BYTES, and not 0. */
__attribute__((target("pclmul"))) static uint64_t by_folding(uint64_t state, const uint8_t *bytes,
                                                             size_t size)
{
    const __m128i factors = _mm_loadu_si128((const __m128i *)tables.fold);
    uint8_t rest[FOLD_BYTES];
    __m128i lanes[LANES];

    memcpy(lanes, bytes, sizeof lanes);
    lanes[0] = _mm_xor_si128(lanes[0], _mm_cvtsi64_si128((long long)state));
    for (size_t at = FOLD_BYTES; at < size; at += FOLD_BYTES)
#pragma GCC unroll 4
        for (size_t i = 0; i < LANES; i++) {
            __m128i folded = _mm_xor_si128(_mm_clmulepi64_si128(lanes[i], factors, 0x00),
                                           _mm_clmulepi64_si128(lanes[i], factors, 0x11));

            lanes[i] = _mm_xor_si128(folded, _mm_loadu_si128((const __m128i *)(bytes + at + i * LANE_BYTES)));
        }
    memcpy(rest, lanes, sizeof rest);
    return by_tables(0, rest, sizeof rest);
}
#endif

uint64_t crc64_nvme(uint64_t crc, const uint8_t *bytes, size_t size)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    uint64_t state = ~crc;
    size_t folded = 0;

    pthread_once(&once, make_tables);
#ifdef __x86_64__
    if (size >= FOLD_BYTES && __builtin_cpu_supports("pclmul")) {
        folded = size - size % FOLD_BYTES;
        state = by_folding(state, bytes, folded);
    }
#endif
    return ~by_tables(state, bytes + folded, size - folded);
}
