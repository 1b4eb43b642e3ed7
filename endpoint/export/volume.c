#include "endpoint/export/volume.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "common/memory.h"
#include "endpoint/group/stripe_region.h"
#include "endpoint/store/store.h"

struct volume_map {
    atomic_uint references;
    uint64_t size; /* the regions may hold more */
    struct volume_record record;
    struct region **extents;
    struct region **regions; /* one for each row of extents, which it owns */
    size_t count;
};

struct volume {
    char name[CS_NAME_SIZE];
    atomic_uint references;

    pthread_mutex_t lock; /* guards `current` */
    struct volume_map *current;
};

static void drop_map(struct volume_map *map)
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

struct map_use {
    struct volume_map *map;
};

static struct map_use use_map(struct volume *volume)
{
    CS_LOCKED(&volume->lock);

    volume->current->references++;
    return (struct map_use){volume->current};
}

static void map_use_clear(struct map_use *use)
{
    drop_map(use->map);
}

static struct volume_map *empty_map(void)
{
    struct volume_map *map = cs_alloc(1, sizeof *map);

    map->references = 1;
    return map;
}

struct volume *volume_new(const char *name)
{
    struct volume *volume = cs_alloc(1, sizeof *volume);

    CS_COPY(volume->name, name);
    volume->references = 1;
    pthread_mutex_init(&volume->lock, NULL);
    volume->current = empty_map();
    return volume;
}

struct volume *volume_share(struct volume *volume)
{
    volume->references++;
    return volume;
}

void volume_drop(struct volume *volume)
{
    if (volume && --volume->references == 0) {
        drop_map(volume->current);
        free(volume);
    }
}

static void lay_out(struct volume_map *map, const struct volume_record *record, region_maker *make,
                    void *context)
{
    map->size = volume_record_served_size(record);
    map->record = volume_record_copy(record);
    for (size_t i = 0, count = 0; i < record->extent_count; i++)
        *CS_APPEND(map->extents, count) = make(context, record, &record->extents[i]);
    for (size_t i = 0; i < record->extent_count; i += record->stripe)
        *CS_APPEND(map->regions, map->count) =
            record->stripe == 1 ? map->extents[i] : stripe_region_new(&map->extents[i], record->stripe);
}

void volume_remap(struct volume *volume, const struct volume_record *record, region_maker *make,
                  void *context)
{
    struct volume_map *map = empty_map();

    if (!record->deleting)
        lay_out(map, record, make, context);

    CS_LOCKED(&volume->lock);

    drop_map(volume->current);
    volume->current = map;
}

uint64_t volume_size(struct volume *volume)
{
    CS_LOCKED(&volume->lock);

    return volume->current->size;
}

/* The part of a range that lies in one region. */
struct piece {
    struct region *region;
    uint64_t offset; /* in the region */
    uint64_t size;
};

static struct piece piece_at(const struct volume_map *map, uint64_t offset, uint64_t size)
{
    size_t i = 0;

    for (; offset >= map->regions[i]->size; i++)
        offset -= map->regions[i]->size;
    return (struct piece){map->regions[i], offset, cs_min(size, map->regions[i]->size - offset)};
}

static int check_range(const struct volume *volume, const struct volume_map *map, uint64_t size,
                       uint64_t offset, struct cs_error *error)
{
    if (offset > map->size || size > map->size - offset)
        return cs_fail(error, CS_INVALID, "%" PRIu64 " bytes at %" PRIu64 " lie beyond the end of volume %s",
                       size, offset, volume->name);
    return 0;
}

static int name_range(const struct volume *volume, const char *verb, uint64_t size, uint64_t offset,
                      struct cs_error *error)
{
    return cs_wrap(error, "cannot %s bytes %" PRIu64 " to %" PRIu64 " of volume %s", verb, offset,
                   offset + size - 1, volume->name);
}

int volume_read(struct volume *volume, void *buffer, uint64_t size, uint64_t offset, struct cs_error *error)
{
    CS_AUTO(map_use) use = use_map(volume);
    struct piece piece;

    if (check_range(volume, use.map, size, offset, error) < 0)
        return -1;
    for (uint64_t done = 0; done < size; done += piece.size) {
        piece = piece_at(use.map, offset + done, size - done);
        if (piece.region->ops->read(piece.region, (char *)buffer + done, piece.size, piece.offset, error) < 0)
            return name_range(volume, "read", piece.size, offset + done, error);
    }
    return 0;
}

int volume_write(struct volume *volume, const void *data, uint64_t size, uint64_t offset,
                 struct cs_error *error)
{
    CS_AUTO(map_use) use = use_map(volume);
    struct piece piece;

    if (check_range(volume, use.map, size, offset, error) < 0)
        return -1;
    for (uint64_t done = 0; done < size; done += piece.size) {
        piece = piece_at(use.map, offset + done, data ? cs_min(size - done, STORE_WRITE_MAX) : size - done);
        if (piece.region->ops->write(piece.region, data ? (const char *)data + done : NULL, piece.size,
                                     piece.offset, error) < 0)
            return name_range(volume, data ? "write" : "discard", piece.size, offset + done, error);
    }
    return 0;
}

void volume_seek(struct volume *volume, uint64_t *offset, bool data)
{
    CS_AUTO(map_use) use = use_map(volume);
    const struct volume_map *map = use.map;
    struct cs_error ignored;

    while (*offset < map->size) {
        struct piece piece = piece_at(map, *offset, map->size - *offset);
        uint64_t end = piece.offset + piece.size;
        uint64_t found = piece.offset;

        if (piece.region->ops->seek(piece.region, &found, end, data, &ignored) < 0)
            found = data ? piece.offset : end;
        *offset += found - piece.offset;
        if (found < end)
            return;
    }
    *offset = map->size;
}

void volume_unreadable(struct volume *volume, struct cs_ranges *ranges)
{
    CS_AUTO(map_use) use = use_map(volume);
    const struct volume_map *map = use.map;

    ranges->count = 0;
    for (size_t i = 0; i < map->record.extent_count; i++) {
        struct region *extent = map->extents[i];
        struct cs_ranges found = {0};

        if (extent->ops->unreadable)
            extent->ops->unreadable(extent, &found);
        for (size_t j = 0; j < found.count; j++)
            volume_record_locate(&map->record, i, found.items[j].offset, found.items[j].length, ranges);
    }
    cs_ranges_remove(ranges, map->size, INT64_MAX);
}
