/* Reads blobs from data volumes, in as few and as orderly requests as their addresses allow.
 *
 * A blob's checksum can show that it is wrong, and never that it is right: contents can be chosen to have
 * that of zeros, or of any other bytes. Only the loader's hash may be the reason to give another copy up. */
#pragma once

#include "clientlib/archive/packs/packer.h"

enum {
    FETCH_MOVED = 2 << ADDRESSES_MAX /* in `tried`: wherever a writer has moved it since the command began */
};

struct fetch {
    const struct chunk *chunk;
    unsigned tried; /* a bit for each address that is not to be read (again) */
    uint8_t *blob;  /* with the right checksum, for the caller to free; or NULL if no copy has it */
};

/* A volume that stops answering is marked as not readable. It fails only if a writer has lost its lease. */
int fetch_blobs(struct packer *packer, struct fetch *fetches, size_t count, struct cs_error *error);

/* The address that is best read, among those not in `tried`; or -1. */
int fetch_best_address(const struct volume_set *volumes, const struct chunk *chunk, unsigned tried);
/* Its addresses on this volume, as bits of `tried`. */
unsigned fetch_addresses_on(const struct chunk *chunk, uint32_t volume);

/* Some chunks with their blobs, of a bounded size. */
struct fetch_batch {
    struct chunk *chunks;
    struct fetch *fetches;
    size_t count;
    uint64_t bytes;
};

/* Returns whether there is room for more. */
bool fetch_batch_add(struct fetch_batch *batch, const struct chunk *chunk, unsigned tried);
void fetch_batch_clear(struct fetch_batch *batch);

/* The worklist is a list of copies in the cache's scratch table, which comes out volume by volume. */
void worklist_add(struct coldstore_archive *archive, const struct chunk *chunk, uint32_t volume);
/* An item may carry the digest of what was read there. */
void worklist_set_digest(struct coldstore_archive *archive, const struct chunk *chunk, uint32_t volume,
                         const struct digest *digest);
bool worklist_digest(struct coldstore_archive *archive, const struct chunk *chunk, uint32_t volume,
                     struct digest *digest);
void worklist_remove(struct coldstore_archive *archive, const struct chunk *chunk, uint32_t volume);
bool worklist_has_any(struct coldstore_archive *archive, uint32_t volume);
/* Fills an empty batch with the chunks that are next on this volume, and returns whether there were any. Each
 * is to be read from there alone. `after` starts as 0. */
bool worklist_take(struct coldstore_archive *archive, uint32_t volume, uint64_t *after,
                   struct fetch_batch *batch);
