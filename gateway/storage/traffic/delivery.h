/* The slices of one writer, while their pieces are on their way to the disks. It is shared by the writer and
 * by whoever has one of those pieces, and pins the packs of those that have arrived. */
#pragma once

#include "gateway/storage/traffic/packs.h"

struct delivery {
    struct packs *packs;
    struct secret bucket_key; /* if its writer sets it at once, new pieces are encrypted */

    /* The row writer's, under its lock. */
    size_t in_rows;
    bool streams;             /* it has had a piece in a row, and is not finished */
    int64_t waiting_since_ms; /* for its rows; or 0 */

    pthread_mutex_t lock; /* guards the rest. It is taken after the committer's and the row writer's */
    size_t users;
    struct slice_list slices;
    struct slice_list pinned;
    bool failed;
    struct object_error failure;
};

struct delivery *delivery_new(struct packs *packs);
/* NULL is allowed. */
void delivery_drop(struct delivery *delivery);

/* Adds slices of pieces that are stored, and pinned by someone else until this returns. */
void delivery_share(struct delivery *delivery, const struct slice_list *slices);
/* Adds a piece, and returns its index. It holds the delivery until delivery_conclude(). */
size_t delivery_add(struct delivery *delivery, size_t size);
/* Puts the piece's bytes as they are to be stored into `stored`, which may be `bytes`. */
void delivery_encode(struct delivery *delivery, size_t index, const uint8_t *bytes, uint8_t *stored,
                     size_t size);
void delivery_place(struct delivery *delivery, size_t index, uint64_t pack, uint64_t offset);
/* With NULL the piece is durable where it was placed. */
void delivery_conclude(struct delivery *delivery, size_t index, const struct object_error *failure);
/* Fails if any piece has. */
int delivery_check(struct delivery *delivery, struct object_error *error);

/* Bytes that wait to be copied into a commit or a row. Large ones come from a pool, which bounds them. */
struct staging {
    size_t buffer_bytes;

    pthread_mutex_t lock; /* guards the rest */
    uint8_t **spare;
    size_t spare_count;
    size_t lent;
};

struct staged {
    uint8_t *bytes;
    size_t size;
    size_t capacity;
    struct staging *pool; /* or NULL */
};

void staging_init(struct staging *staging, size_t buffer_bytes);
/* Gives back the memory that is not in use. */
void staging_trim(struct staging *staging);
/* How many buffers of the pool are in use. */
size_t staging_count(struct staging *staging);
/* It has room for `wanted` bytes or a segment, or for less when the pool is used up. */
struct staged staging_take(struct staging *staging, uint64_t wanted);
struct staged staged_copy(const void *bytes, size_t size);
void staged_clear(struct staged *staged);

/* Memory that goes back to the system when it is freed, whichever thread had it. */
uint8_t *bulk_alloc(size_t size) __attribute__((returns_nonnull));
void bulk_free(uint8_t *bytes, size_t size);
