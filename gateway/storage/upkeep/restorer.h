/* Restores cold objects: it gathers the requests, and then copies their pieces to flash, one disk at a time.
 *
 * The index has only the time until which a version may be read. That a restore is under way is known here
 * alone, so after a takeover it counts as done. A piece that is not on flash is read from its disk. */
#pragma once

#include "gateway/storage/traffic/fetcher.h"
#include "gateway/storage/upkeep/flash_cipher.h"

struct restorer_options {
    const char *directory;
    uint64_t most_bytes;
    int64_t batch_ms;
    int64_t patience_ms;
    struct flash_key_source key;
};

struct restorer *restorer_start(struct packs *packs, struct fetcher *fetcher,
                                const struct restorer_options *options, struct cs_error *error);
/* After the fetcher has been interrupted. */
void restorer_stop(struct restorer *restorer);
void restorer_free(struct restorer *restorer);

/* Counts the version as being restored. It pins the slices, and takes them. */
int restorer_add(struct restorer *restorer, uint64_t version, struct slice_list *slices, int64_t until_ms,
                 struct object_error *error);
/* Lets it go ahead, or forgets it. */
void restorer_decide(struct restorer *restorer, uint64_t version, bool goes_ahead);
/* Keeps these pieces on flash for longer. */
void restorer_prolong(struct restorer *restorer, const struct slice_list *slices, int64_t until_ms);
bool restorer_is_restoring(struct restorer *restorer, uint64_t version);
size_t restorer_count(struct restorer *restorer);

bool restorer_has_piece(struct restorer *restorer, const struct slice *slice);
/* Whole chunks of the slice's piece, verified, for the caller to free; or NULL. */
uint8_t *restorer_read(struct restorer *restorer, const struct slice *slice, struct cs_range range);
