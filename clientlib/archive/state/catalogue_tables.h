/* The catalogue's records, as the cache holds them. A result that borrows does so from the last argument. */
#pragma once

#include "clientlib/archive/format/head.h"
#include "clientlib/archive/format/record.h"
#include "clientlib/archive/state/cache.h"

/* The head that the cache agrees with, and the lease's epoch and term when that was last made sure of. */
struct cache_state {
    struct head head;
    uint64_t epoch;
    struct cs_id term;
    bool settled;      /* nobody held the lease then */
    bool acknowledged; /* the head's writer is known to have finished its commit */
    bool disputed;     /* the volumes have since been seen to lack it */
};

bool catalogue_state(struct cache *cache, struct cache_state *state);
void catalogue_set_state(struct cache *cache, const struct cache_state *state, const struct keys *keys);

/* How far the cache has followed the appendix. */
struct appendix_state {
    struct digest base;      /* at the end of the catalogue's log */
    uint32_t part;           /* 0 if it has nothing of it */
    struct log_position end; /* within that part */
    bool spoiled;            /* it has passed over the rest of that part */
    uint64_t first_chunk;    /* the next number at its start */
    uint64_t next_chunk;
    uint64_t frames; /* whose accepted records the cache keeps, to be folded into the catalogue */
    uint64_t bytes;  /* of those */
};

bool catalogue_appendix(struct cache *cache, struct appendix_state *state);
void catalogue_set_appendix(struct cache *cache, const struct appendix_state *state);
/* Keeps the records of one more frame, and counts them in `state`. */
void catalogue_add_appended(struct cache *cache, struct appendix_state *state, const struct buffer *records);
/* Adds all that were kept to `records`. */
void catalogue_get_appended(struct cache *cache, const struct appendix_state *state, struct buffer *records);
void catalogue_forget_appendix(struct cache *cache);

/* Also of all that was derived from it. */
void catalogue_empty(struct cache *cache);
void catalogue_apply(struct cache *cache, const struct record *record);

bool catalogue_chunk(struct cache *cache, uint64_t number, struct chunk *chunk);
bool catalogue_chunk_with_id(struct cache *cache, const struct digest *id, struct chunk *chunk);
/* The newest chunk with this feature, or 0. */
uint64_t catalogue_chunk_with_feature(struct cache *cache, uint32_t feature);
bool catalogue_usage(struct cache *cache, uint32_t volume, struct volume_usage *usage);
bool catalogue_page(struct cache *cache, const struct digest *id, struct page *page, struct buffer *bytes);
bool catalogue_snapshot(struct cache *cache, const char *name, struct snapshot *snapshot,
                        struct buffer *bytes);

/* Goes through the chunks (by number), volumes, pages or snapshots, which may be changed meanwhile. It starts
 * as `CS_AUTO(scan) scan = {.kind = RECORD_CHUNK};`. */
struct scan {
    enum record_kind kind;
    uint64_t key;
    struct record record;
    struct buffer bytes; /* the record, encoded */
};

bool catalogue_next(struct cache *cache, struct scan *scan);
void scan_clear(struct scan *scan);
