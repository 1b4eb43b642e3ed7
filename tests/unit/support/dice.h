/* Seeded randomness, so that a failing run can be replayed. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/dice.h"

bool dice_one_in(struct dice *dice, uint64_t odds);
void dice_fill(struct dice *dice, void *bytes, size_t size);

struct seeds {
    uint64_t first;
    uint64_t end;
};

/* The seeds to try: those in COLDSTORE_SEED (7, or 1-5000), else `soak` of them if COLDSTORE_SOAK is set,
 * else `usual`. */
struct seeds seeds_to_try(uint64_t usual, uint64_t soak);
/* One seed was chosen, so its run should tell what it does. */
bool replaying_one_seed(void);
