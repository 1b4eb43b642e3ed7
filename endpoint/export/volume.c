#include "endpoint/export/volume.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "common/memory.h"
#include "endpoint/store/store.h"

struct shared_map {
    struct volume_map map;
    unsigned users;
};

struct volume {
    char name[CS_NAME_SIZE];
    atomic_uint references;

    pthread_mutex_t lock; /* guards `current` and each map's users */
    pthread_cond_t map_released;
    struct shared_map *current;
};

struct map_use {
    struct volume *volume;
    struct shared_map *shared;
};

static struct map_use use_map(struct volume *volume)
{
    CS_LOCKED(&volume->lock);

    volume->current->users++;
    return (struct map_use){volume, volume->current};
}

static void map_use_clear(struct map_use *use)
{
    CS_LOCKED(&use->volume->lock);

    if (--use->shared->users == 0)
        pthread_cond_broadcast(&use->volume->map_released);
}

static void free_map(struct shared_map *shared)
{
    for (size_t i = 0; i < shared->map.count; i++)
        shared->map.regions[i]->ops->free(shared->map.regions[i]);
    free(shared->map.regions);
    free(shared);
}

struct volume *volume_new(const char *name)
{
    struct volume *volume = cs_alloc(1, sizeof *volume);

    CS_COPY(volume->name, name);
    volume->references = 1;
    pthread_mutex_init(&volume->lock, NULL);
    pthread_cond_init(&volume->map_released, NULL);
    volume->current = cs_alloc(1, sizeof *volume->current);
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
        free_map(volume->current);
        free(volume);
    }
}

void volume_remap(struct volume *volume, struct volume_map *map)
{
    CS_LOCKED(&volume->lock);
    struct shared_map *old = volume->current;

    volume->current = cs_duplicate(&(struct shared_map){.map = *map}, 1, sizeof *old);
    *map = (struct volume_map){0};
    while (old->users > 0)
        pthread_cond_wait(&volume->map_released, &volume->lock);
    free_map(old);
}

uint64_t volume_size(struct volume *volume)
{
    CS_LOCKED(&volume->lock);

    return volume->current->map.size;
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

    if (check_range(volume, &use.shared->map, size, offset, error) < 0)
        return -1;
    for (uint64_t done = 0; done < size; done += piece.size) {
        piece = piece_at(&use.shared->map, offset + done, size - done);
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

    if (check_range(volume, &use.shared->map, size, offset, error) < 0)
        return -1;
    for (uint64_t done = 0; done < size; done += piece.size) {
        piece = piece_at(&use.shared->map, offset + done,
                         data ? cs_min(size - done, STORE_WRITE_MAX) : size - done);
        if (piece.region->ops->write(piece.region, data ? (const char *)data + done : NULL, piece.size,
                                     piece.offset, error) < 0)
            return name_range(volume, data ? "write" : "discard", piece.size, offset + done, error);
    }
    return 0;
}

void volume_seek(struct volume *volume, uint64_t *offset, bool data)
{
    CS_AUTO(map_use) use = use_map(volume);
    const struct volume_map *map = &use.shared->map;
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
    const struct volume_map *map = &use.shared->map;
    uint64_t base = 0;

    ranges->count = 0;
    for (size_t i = 0; i < map->count; base += map->regions[i++]->size) {
        struct cs_ranges found = {0};

        map->regions[i]->ops->unreadable(map->regions[i], &found);
        for (size_t j = 0; j < found.count; j++)
            cs_ranges_add(ranges, base + found.items[j].offset, found.items[j].length);
    }
    cs_ranges_remove(ranges, map->size, INT64_MAX);
}
