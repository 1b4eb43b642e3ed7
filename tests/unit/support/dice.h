/* Seeded randomness, so that a failing run can be replayed. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct dice {
    uint64_t state;
};

uint64_t dice_next(struct dice *dice);
uint64_t dice_below(struct dice *dice, uint64_t bound);
bool dice_one_in(struct dice *dice, uint64_t odds);
void dice_fill(struct dice *dice, void *bytes, size_t size);

struct seeds {
    uint64_t first;
    uint64_t end;
};

/* The seeds to try: the one in COLDSTORE_SEED, else `soak` of them if COLDSTORE_SOAK is set, else `usual`. */
struct seeds seeds_to_try(uint64_t usual, uint64_t soak);
