/* 64-bit algebraic signatures. They commute with the code: the signature of a weighted sum of blocks is
 * the same weighted sum of their signatures. Zeros sign as 0, and sums are XOR. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Tables, which never change: any number of threads may share them. */
struct signer;

struct signer *signer_new(void);
/* One that works as on a processor without GFNI. */
struct signer *signer_new_portable(void);
void signer_free(struct signer *signer);

/* `size` is a multiple of 8. Multiples of 64 are much faster. */
uint64_t signature_of(const struct signer *signer, const uint8_t *bytes, size_t size);

/* The signature of the same bytes behind `offset` zeros. */
uint64_t signature_shift(const struct signer *signer, uint64_t signature, uint64_t offset);

/* The signature of the same bytes, each multiplied by `weight`. */
uint64_t signature_scale(uint64_t signature, uint8_t weight);
