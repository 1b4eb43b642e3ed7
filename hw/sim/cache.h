/* A disk's volatile write cache, in front of its image. A zeroed cache is empty. Failures are a negative
 * errno. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    CACHE_BYTES_MAX = 32 << 20,
    CACHE_WRITES_MAX = 1024,
};

struct cached_write {
    uint64_t offset;
    size_t size;
    uint8_t *data;
};

struct cache {
    struct cached_write writes[CACHE_WRITES_MAX]; /* a ring, oldest first */
    size_t first;
    size_t count;
    size_t bytes;
};

/* Through `direct`, large transfers pass the machine's page cache by. It would otherwise save a stream up for
 * the next flush, which then takes longer than any disk's. */
struct image {
    int file;
    int direct; /* the same file with O_DIRECT, or -1 */
};

/* Keeps a copy. The oldest writes go to the image to make room for it. */
int cache_write(struct cache *cache, struct image image, const void *data, size_t size, uint64_t offset);
int cache_read(const struct cache *cache, struct image image, void *data, size_t size, uint64_t offset);
/* Writes everything to the image. */
int cache_drain(struct cache *cache, struct image image);
/* Loses everything. */
void cache_clear(struct cache *cache);
