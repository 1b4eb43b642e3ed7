#include "gateway/storage/traffic/delivery.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "common/base/memory.h"

enum {
    STAGING_BUFFERS = 12
};

struct delivery *delivery_new(struct packs *packs)
{
    struct delivery *delivery =
        cs_duplicate(&(struct delivery){.packs = packs, .users = 1}, 1, sizeof *delivery);

    pthread_mutex_init(&delivery->lock, NULL);
    return delivery;
}

static bool let_go(struct delivery *delivery)
{
    CS_LOCKED(&delivery->lock);

    return --delivery->users == 0;
}

void delivery_drop(struct delivery *delivery)
{
    if (!delivery || !let_go(delivery))
        return;
    packs_pin(delivery->packs, delivery->pinned.items, delivery->pinned.count, -1);
    slice_list_clear(&delivery->pinned);
    slice_list_clear(&delivery->slices);
    secret_clear(&delivery->bucket_key);
    free(delivery);
}

/* With the lock. One pin will do for the slices that follow each other through the same few packs. */
static void pin(struct delivery *delivery, const struct slice *slice)
{
    struct slice_list *pinned = &delivery->pinned;

    for (size_t i = pinned->count - cs_min(pinned->count, APPEND_COLUMNS_MAX); i < pinned->count; i++)
        if (pinned->items[i].piece.pack == slice->piece.pack)
            return;
    *CS_APPEND(pinned->items, pinned->count) = *slice;
    packs_pin(delivery->packs, slice, 1, 1);
}

void delivery_share(struct delivery *delivery, const struct slice_list *slices)
{
    CS_LOCKED(&delivery->lock);

    foreach (const struct slice *slice, IN_ARRAY(slices->items, slices->count)) {
        *CS_APPEND(delivery->slices.items, delivery->slices.count) = *slice;
        pin(delivery, slice);
    }
}

size_t delivery_add(struct delivery *delivery, size_t size)
{
    CS_LOCKED(&delivery->lock);

    *CS_APPEND(delivery->slices.items, delivery->slices.count) =
        (struct slice){.piece.size = (uint32_t)size, .length = (uint32_t)size};
    delivery->users++;
    return delivery->slices.count - 1;
}

void delivery_encode(struct delivery *delivery, size_t index, const uint8_t *bytes, uint8_t *stored,
                     size_t size)
{
    CS_AUTO(secret) key = delivery->bucket_key.is_set ? secret_generate() : (struct secret){0};
    struct sealed_secret sealed = secret_seal(&key, &delivery->bucket_key);
    struct piece piece = {.size = (uint32_t)size};

    if (key.is_set)
        secret_apply(&key, 0, 0, bytes, stored, size);
    else if (stored != bytes)
        memcpy(stored, bytes, size);
    piece_set_checksums(&piece, stored);

    CS_LOCKED(&delivery->lock);

    delivery->slices.items[index].key = sealed;
    memcpy(delivery->slices.items[index].piece.checksums, piece.checksums, sizeof piece.checksums);
}

void delivery_place(struct delivery *delivery, size_t index, uint64_t pack, uint64_t offset)
{
    CS_LOCKED(&delivery->lock);

    delivery->slices.items[index].piece.pack = pack;
    delivery->slices.items[index].piece.offset = offset;
}

static void note_outcome(struct delivery *delivery, size_t index, const struct object_error *failure)
{
    CS_LOCKED(&delivery->lock);

    if (!failure)
        pin(delivery, &delivery->slices.items[index]);
    else if (!delivery->failed)
        delivery->failure = *failure;
    delivery->failed |= failure != NULL;
}

void delivery_conclude(struct delivery *delivery, size_t index, const struct object_error *failure)
{
    note_outcome(delivery, index, failure);
    delivery_drop(delivery);
}

int delivery_check(struct delivery *delivery, struct object_error *error)
{
    CS_LOCKED(&delivery->lock);

    if (!delivery->failed)
        return 0;
    *error = delivery->failure;
    return -1;
}

/* Staging */

uint8_t *bulk_alloc(size_t size)
{
    void *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (bytes == MAP_FAILED)
        abort();
    madvise(bytes, size, MADV_HUGEPAGE);
    return bytes;
}

void bulk_free(uint8_t *bytes, size_t size)
{
    if (bytes)
        munmap(bytes, size);
}

void staging_init(struct staging *staging, size_t buffer_bytes)
{
    *staging = (struct staging){.buffer_bytes = buffer_bytes};
    pthread_mutex_init(&staging->lock, NULL);
}

void staging_trim(struct staging *staging)
{
    CS_LOCKED(&staging->lock);

    while (staging->spare_count > 0)
        bulk_free(staging->spare[--staging->spare_count], staging->buffer_bytes);
    free(staging->spare);
    staging->spare = NULL;
}

size_t staging_count(struct staging *staging)
{
    CS_LOCKED(&staging->lock);

    return staging->lent;
}

static uint8_t *borrow(struct staging *staging)
{
    CS_LOCKED(&staging->lock);

    if (staging->lent == STAGING_BUFFERS)
        return NULL;
    staging->lent++;
    return staging->spare_count > 0 ? staging->spare[--staging->spare_count]
                                    : bulk_alloc(staging->buffer_bytes);
}

struct staged staging_take(struct staging *staging, uint64_t wanted)
{
    size_t small = cs_min(CHUNK_BYTES, staging->buffer_bytes / 4);
    uint8_t *bytes = wanted > small ? borrow(staging) : NULL;

    if (bytes)
        return (struct staged){.bytes = bytes, .capacity = staging->buffer_bytes, .pool = staging};
    return (struct staged){.bytes = cs_resize(NULL, cs_min(wanted, small), 1),
                           .capacity = cs_min(wanted, small)};
}

struct staged staged_copy(const void *bytes, size_t size)
{
    return (struct staged){.bytes = cs_duplicate(bytes, size, 1), .size = size, .capacity = size};
}

static void give_back(struct staging *staging, uint8_t *bytes)
{
    CS_LOCKED(&staging->lock);

    if (!staging->spare)
        staging->spare = cs_alloc(STAGING_BUFFERS, sizeof *staging->spare);
    staging->spare[staging->spare_count++] = bytes;
    staging->lent--;
}

void staged_clear(struct staged *staged)
{
    if (staged->pool)
        give_back(staged->pool, staged->bytes);
    else
        free(staged->bytes);
    *staged = (struct staged){0};
}
