/* Reads ranges of packs on threads of its own, disk by disk. Under a budget it reads from no more disks than
 * may spin, and finishes what waits for a disk before it turns to the next. */
#pragma once

#include "gateway/storage/traffic/packs.h"

struct fetch;

struct fetcher *fetcher_new(struct packs *packs);
/* Has all calls fail from now on. */
void fetcher_interrupt(struct fetcher *fetcher);
/* Waits for the reads that are under way. */
void fetcher_stop(struct fetcher *fetcher);
void fetcher_free(struct fetcher *fetcher);

/* A segment at most, of a pack that is pinned. */
struct fetch *fetcher_start(struct fetcher *fetcher, uint64_t pack, struct cs_range range);
/* The bytes, not yet verified, which stay until the fetch is dropped; or NULL. */
uint8_t *fetcher_await(struct fetcher *fetcher, struct fetch *fetch, int64_t deadline_ms,
                       struct object_error *error);
/* At any time. NULL is allowed. */
void fetcher_drop(struct fetcher *fetcher, struct fetch *fetch);

struct fetcher_figures {
    uint64_t held_bytes; /* of the fetches that have not been dropped */
    uint64_t waiting;
    uint64_t read_bytes;
};

struct fetcher_figures fetcher_figures(struct fetcher *fetcher);
