#include "hw/sim/cache.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/memory.h"

enum {
    DIRECT_BYTES_LEAST = 128 << 10
};

static int descriptor_for(struct image image, const void *data, size_t size, uint64_t offset)
{
    bool is_aligned = ((uintptr_t)data | size | offset) % DIRECT_IO_ALIGNMENT == 0;

    return image.direct >= 0 && is_aligned && size >= DIRECT_BYTES_LEAST ? image.direct : image.file;
}

static void drop_oldest(struct cache *cache)
{
    struct cached_write *oldest = &cache->writes[cache->first];

    cache->bytes -= oldest->size;
    cache->first = (cache->first + 1) % CACHE_WRITES_MAX;
    cache->count--;
    free(oldest->data);
    oldest->data = NULL;
}

static int store_oldest(struct cache *cache, struct image image)
{
    const struct cached_write *oldest = &cache->writes[cache->first];
    int file = descriptor_for(image, oldest->data, oldest->size, oldest->offset);

    if (pwrite(file, oldest->data, oldest->size, (off_t)oldest->offset) != (ssize_t)oldest->size)
        return -EIO;
    drop_oldest(cache);
    return 0;
}

int cache_write(struct cache *cache, struct image image, const void *data, size_t size, uint64_t offset)
{
    while (cache->count == CACHE_WRITES_MAX || (cache->count > 0 && cache->bytes + size > CACHE_BYTES_MAX))
        if (store_oldest(cache, image) < 0)
            return -EIO;
    cache->writes[(cache->first + cache->count++) % CACHE_WRITES_MAX] =
        (struct cached_write){offset, size, memcpy(cs_alloc_aligned(size), data, size)};
    cache->bytes += size;
    return 0;
}

int cache_read(const struct cache *cache, struct image image, void *data, size_t size, uint64_t offset)
{
    if (pread(descriptor_for(image, data, size, offset), data, size, (off_t)offset) != (ssize_t)size)
        return -EIO;
    for (size_t i = 0; i < cache->count; i++) {
        const struct cached_write *write = &cache->writes[(cache->first + i) % CACHE_WRITES_MAX];
        uint64_t start = cs_max(offset, write->offset);
        uint64_t end = cs_min(offset + size, write->offset + write->size);

        if (start < end)
            memcpy((uint8_t *)data + (start - offset), write->data + (start - write->offset), end - start);
    }
    return 0;
}

int cache_drain(struct cache *cache, struct image image)
{
    while (cache->count > 0)
        if (store_oldest(cache, image) < 0)
            return -EIO;
    return 0;
}

void cache_clear(struct cache *cache)
{
    while (cache->count > 0)
        drop_oldest(cache);
}
