/* The chunks that a check has read right in every copy while it did not hold the lease. Each counts only for
 * as long as its record stays the same, since a writer may have moved it or found it damaged meanwhile. */
#pragma once

#include "clientlib/archive/state/archive.h"
#include "clientlib/archive/tree/chunk_set.h"

/* Zeroed, it is empty. It only saves time, so a failure of its file loses nothing but that. */
struct verified {
    struct cache *table; /* temporary; or NULL */
};

void verified_add(struct verified *verified, const struct chunk *chunk);
/* Puts those into `set` that still count, with their bases, and returns the bytes of all copies of the
 * others. */
uint64_t verified_select(struct verified *verified, struct coldstore_archive *archive, struct chunk_set *set);
void verified_clear(struct verified *verified);
