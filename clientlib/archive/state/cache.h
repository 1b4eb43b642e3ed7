/* What this machine knows of an archive: tables in one SQLite file, which map integers below 2^63 to
 * checksummed bytes. Any thread may call.
 *
 * The first failure is kept. After it lookups find nothing and changes do nothing, so nothing may be
 * concluded from an absence until cache_status() has succeeded. */
#pragma once

#include "clientlib/archive/base/buffer.h"
#include "common/base/error.h"

enum table {
    /* The catalogue: see catalogue.h. */
    TABLE_STATE,
    TABLE_CHUNKS,
    TABLE_IDS,
    TABLE_FEATURES,
    TABLE_VOLUMES,
    TABLE_PAGES,
    TABLE_SNAPSHOTS,
    /* What the volumes do not hold. */
    TABLE_FILES,      /* what files held when they were last read */
    TABLE_REFERENCES, /* by chunk */
    TABLE_COUNTED,    /* the files and snapshots that the references include */
    TABLE_DUE,        /* the chunks that may lack copies */
    TABLE_UNREADABLE, /* the chunks that a command could not read, until a put or a check deals with them */
    TABLE_SCRATCH,    /* this connection's own, which a reader may change too */
    TABLE_COUNT,
};

#define CACHE_PATH_OF_MEMORY ":memory:"

/* An empty `path` gives a temporary one. */
struct cache *cache_open(const char *path, struct cs_error *error);
/* Deletes the file if it was found damaged. NULL is allowed. */
void cache_close(struct cache *cache);

int cache_status(struct cache *cache, struct cs_error *error);
bool cache_is_damaged(struct cache *cache);
/* Whether cache_close() can delete it. */
bool cache_is_replaceable(const struct cache *cache);
/* For a caller that finds nonsense in it. */
void cache_mark_damaged(struct cache *cache);
/* Damage can also make rows vanish. These look for it in one table, and in all that the volumes hold. */
void cache_examine_table(struct cache *cache, enum table table);
void cache_examine(struct cache *cache);

/* Other processes may read during a transaction, and see the last commit. */
void cache_begin_reading(struct cache *cache);
/* Returns false if another process goes on changing it for so long. */
bool cache_try_writing(struct cache *cache, int patience_ms);
void cache_begin_writing(struct cache *cache);
void cache_commit(struct cache *cache);
void cache_roll_back(struct cache *cache);

/* `value` may be NULL in all of these. */
bool cache_get(struct cache *cache, enum table table, uint64_t key, struct buffer *value);
/* Moves `key` to the next one above it. */
bool cache_next(struct cache *cache, enum table table, uint64_t *key, struct buffer *value);
void cache_put(struct cache *cache, enum table table, uint64_t key, const struct buffer *value);
void cache_remove(struct cache *cache, enum table table, uint64_t key);
void cache_empty(struct cache *cache, enum table table);
