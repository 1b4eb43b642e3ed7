/* Finds a volume's bytes in its regions. */
#include <inttypes.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "endpoint/store/store.h"
#include "endpoint/volume/private.h"

struct volume_name name_of(const struct volume *volume)
{
    CS_LOCKED((pthread_mutex_t *)&volume->lock);

    return volume->name;
}

void drop_map(struct volume_map *map)
{
    if (--map->references > 0)
        return;
    for (size_t i = 0; i < map->count; i++)
        map->regions[i]->ops->free(map->regions[i]);
    if (map->other && !map->mirror)
        map->other->ops->free(map->other);
    --*map->siblings;
    volume_record_clear(&map->record);
    volume_key_clear(&map->key);
    free(map->extents);
    free(map->regions);
    free(map);
}

struct map_use use_map(struct volume *volume)
{
    CS_LOCKED(&volume->lock);

    volume->current->references++;
    return (struct map_use){volume->current};
}

void map_use_clear(struct map_use *use)
{
    drop_map(use->map);
}

struct piece piece_at(const struct volume_map *map, uint64_t offset, uint64_t size)
{
    size_t i = 0;

    for (; offset >= map->regions[i]->size; i++)
        offset -= map->regions[i]->size;
    return (struct piece){map->regions[i], offset, cs_min(size, map->regions[i]->size - offset), i};
}

int check_range(const struct volume *volume, const struct volume_map *map, uint64_t size, uint64_t offset,
                struct cs_error *error)
{
    if (offset > map->size || size > map->size - offset)
        return cs_fail(error, CS_INVALID, "%" PRIu64 " bytes at %" PRIu64 " lie beyond the end of volume %s",
                       size, offset, name_of(volume).text);
    return 0;
}

int name_range(const struct volume *volume, const char *verb, uint64_t size, uint64_t offset,
               struct cs_error *error)
{
    return cs_wrap(error, "cannot %s bytes %" PRIu64 " to %" PRIu64 " of volume %s", verb, offset,
                   offset + size - 1, name_of(volume).text);
}

int stored_read(const struct volume *volume, const struct volume_map *map, void *buffer, uint64_t size,
                uint64_t offset, struct cs_error *error)
{
    struct piece piece;

    for (uint64_t done = 0; done < size; done += piece.size) {
        piece = piece_at(map, offset + done, size - done);
        if (piece.region->ops->read(piece.region, (char *)buffer + done, piece.size, piece.offset, error) < 0)
            return name_range(volume, "read", piece.size, offset + done, error);
    }
    return 0;
}

int stored_write(const struct volume *volume, const struct volume_map *map, const void *data, uint64_t size,
                 uint64_t offset, struct cs_error *error)
{
    struct piece piece;

    for (uint64_t done = 0; done < size; done += piece.size) {
        piece = piece_at(map, offset + done, data ? cs_min(size - done, STORE_WRITE_MAX) : size - done);
        if (piece.region->ops->write(piece.region, data ? (const char *)data + done : NULL, piece.size,
                                     piece.offset, error) < 0)
            return name_range(volume, data ? "write" : "discard", piece.size, offset + done, error);
    }
    return 0;
}
