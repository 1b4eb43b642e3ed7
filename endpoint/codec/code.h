/* Cauchy Reed-Solomon over GF(2^8), within a disk and across disks. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    CODE_DATA_MAX = 62,
    CODE_PARITY_MAX = 4,
    CODE_MEMBERS_MAX = CODE_DATA_MAX + CODE_PARITY_MAX,
};

/* Members are numbered with the data slots first, then the parities. Sizes are multiples of 64. */
struct code {
    unsigned data;
    unsigned parity;
    uint8_t tables[32 * CODE_DATA_MAX * CODE_PARITY_MAX];
};

void code_init(struct code *code, unsigned data, unsigned parity);

/* The weight of a data slot in a parity. It does not depend on the width of the code. */
uint8_t code_coefficient(unsigned parity, unsigned slot);

/* Folds one slot's bytes, or a change to them (old XOR new), into every parity. */
void code_add(const struct code *code, unsigned slot, const uint8_t *delta, size_t size,
              uint8_t *const *parities);

/* Finds weights such that member `wanted` is the weighted sum of the members that are `present`; the others
 * get 0. Returns false if too few are present. */
bool code_solve(unsigned data, unsigned parity, const bool *present, unsigned wanted, uint8_t *weights);

/* Stores the weighted sum of `count` sources. A source that is NULL counts as zeros. */
void code_combine(const uint8_t *weights, const uint8_t *const *sources, unsigned count, size_t size,
                  uint8_t *sum);

/* target ^= source, for any size. They must not overlap. */
void code_xor(uint8_t *restrict target, const uint8_t *restrict source, size_t size);

bool code_is_zero(const uint8_t *bytes, size_t size);
