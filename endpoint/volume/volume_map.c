/* Finds a volume's bytes in its regions. */
#include <inttypes.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "endpoint/volume/private.h"

void drop_map(struct volume_map *map)
{
    if (--map->references > 0)
        return;
    for (size_t i = 0; i < map->count; i++)
        map->regions[i]->ops->free(map->regions[i]);
    volume_record_clear(&map->record);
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
                       size, offset, volume->name);
    return 0;
}

int name_range(const struct volume *volume, const char *verb, uint64_t size, uint64_t offset,
               struct cs_error *error)
{
    return cs_wrap(error, "cannot %s bytes %" PRIu64 " to %" PRIu64 " of volume %s", verb, offset,
                   offset + size - 1, volume->name);
}
