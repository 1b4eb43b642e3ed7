#include "endpoint/volume/volume.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "endpoint/volume/group_region.h"
#include "endpoint/volume/mirror_region.h"
#include "endpoint/volume/private.h"
#include "endpoint/volume/stripe_region.h"

enum {
    PATIENCE_MS = 60000,
    PAUSE_MS = 25,
};

static struct volume_map *empty_map(struct volume *volume)
{
    struct volume_map *map = cs_alloc(1, sizeof *map);

    map->references = 1;
    map->siblings = &volume->map_count;
    volume->map_count++;
    return map;
}

struct volume *volume_new(const char *name)
{
    struct volume *volume = cs_alloc(1, sizeof *volume);

    CS_COPY(volume->name.text, name);
    volume->references = 1;
    pthread_mutex_init(&volume->lock, NULL);
    pthread_cond_init(&volume->changed, NULL);
    volume->current = empty_map(volume);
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
        if (volume->has_watcher)
            pthread_join(volume->watcher, NULL);
        drop_map(volume->current);
        volume_key_clear(&volume->key);
        free(volume);
    }
}

/* Puts the mirror, if there is to be one, in the place of its extent among `columns`. */
static void lay_out_move(struct volume_map *map, struct region **columns, const struct volume_record *record,
                         region_maker *make, void *context)
{
    uint64_t offset;
    size_t index = volume_record_extent_at(record, record->move.column, record->move.depth, &offset);

    map->own = columns[index];
    map->piece_start = offset * CS_SEGMENT_BYTES;
    map->other = make(context, record, &record->move.other);
    if (move_is_mirrored(&record->move))
        columns[index] = map->mirror = mirror_region_new(map->own, map->other, map->piece_start);
}

static void lay_out(struct volume_map *map, const struct volume_record *record, region_maker *make,
                    void *context)
{
    map->size = volume_record_served_size(record);
    map->record = volume_record_copy(record);
    for (size_t i = 0, count = 0; i < record->extent_count; i++)
        *CS_APPEND(map->extents, count) = make(context, record, &record->extents[i]);

    CS_FREED struct region **columns =
        cs_duplicate(map->extents, record->extent_count, sizeof(struct region *));

    if (record->move.stage != MOVE_NONE)
        lay_out_move(map, columns, record, make, context);
    for (size_t i = 0; i < record->extent_count; i += record->stripe)
        *CS_APPEND(map->regions, map->count) =
            record->stripe == 1 ? columns[i] : stripe_region_new(&columns[i], record->stripe);
}

static bool has_key_of(const struct volume *volume, const struct volume_record *record)
{
    return volume_record_is_encrypted(record) && sealed_key_equal(&volume->unlocked, &record->key);
}

bool volume_unlock(struct volume *volume, const struct volume_record *record, const struct volume_key *key)
{
    CS_LOCKED(&volume->lock);

    if (key) {
        volume->unlocked = record->key;
        volume->key = *key;
    }
    if (has_key_of(volume, record))
        return true;
    volume->unlocked = (struct sealed_key){0};
    volume_key_clear(&volume->key);
    return !volume_record_is_encrypted(record);
}

void volume_remap(struct volume *volume, const struct volume_record *record, region_maker *make,
                  void *context)
{
    struct volume_map *map = empty_map(volume);

    if (!record->deleting)
        lay_out(map, record, make, context);
    for (size_t i = 0; i < map->record.extent_count; i++)
        map->extents[i]->hasty = map->extents[i]->writes_side_by_side = volume->orphaned != NULL;
    for (size_t i = 0; i < map->count; i++)
        map->regions[i]->writes_side_by_side = volume->orphaned != NULL;
    if (map->other)
        map->other->hasty = map->other->writes_side_by_side = volume->orphaned != NULL;

    CS_LOCKED(&volume->lock);

    map->has_key = has_key_of(volume, record);
    map->key = volume->key;
    drop_map(volume->current);
    volume->current = map;
    CS_COPY(volume->name.text, record->name);
    pthread_cond_broadcast(&volume->changed);
}

uint64_t volume_size(struct volume *volume)
{
    CS_LOCKED(&volume->lock);

    return volume->current->size;
}

/* Holding */

void volume_be_patient(struct volume *volume, const atomic_bool *orphaned, const struct spin_times *times)
{
    volume->orphaned = orphaned;
    volume->times = times;
}

int64_t volume_held_ms(struct volume *volume)
{
    CS_LOCKED(&volume->lock);
    int64_t longest = 0;

    for (const struct transfer *transfer = volume->latest; transfer; transfer = transfer->earlier)
        if (transfer->held_since_ms)
            longest = (int64_t)cs_max(longest, cs_now_ms() - transfer->held_since_ms);
    return longest;
}

uint64_t volume_next_number(struct volume *volume)
{
    CS_LOCKED(&volume->lock);

    return volume->next_number;
}

void volume_give_up_before(struct volume *volume, uint64_t number)
{
    CS_LOCKED(&volume->lock);

    volume->first_wanted = number;
    pthread_cond_broadcast(&volume->changed);
}

static bool begins_before_end_of(const struct cs_range *range, const struct cs_range *other)
{
    return range->offset / SECTOR_BYTES < cs_divide_up(other->offset + other->length, SECTOR_BYTES);
}

static bool has_to_wait(const struct transfer *write)
{
    for (const struct transfer *other = write->earlier; other; other = other->earlier)
        if (other->is_write && begins_before_end_of(&other->range, &write->range) &&
            begins_before_end_of(&write->range, &other->range))
            return true;
    return false;
}

void transfer_begin(struct transfer *transfer, struct volume *volume)
{
    CS_LOCKED(&volume->lock);

    transfer->volume = volume;
    transfer->number = volume->next_number++;
    transfer->suspect_ms = cs_now_ms() + STALL_MS;
    transfer->earlier = volume->latest;
    volume->latest = transfer;
    while (transfer->is_write && has_to_wait(transfer) && !(transfer->cancelled && *transfer->cancelled)) {
        if (transfer->cancelled)
            cs_wait_until(&volume->changed, &volume->lock, cs_now_ms() + PAUSE_MS);
        else
            pthread_cond_wait(&volume->changed, &volume->lock);
    }
}

void transfer_clear(struct transfer *transfer)
{
    struct volume *volume = transfer->volume;
    CS_LOCKED(&volume->lock);
    struct transfer **link = &volume->latest;

    while (*link != transfer)
        link = &(*link)->earlier;
    *link = transfer->earlier;
    if (transfer->is_write)
        pthread_cond_broadcast(&volume->changed);
}

/* Waits a moment, and returns whether to try again. */
static bool transfer_hold(struct transfer *transfer, const struct cs_error *error)
{
    struct volume *volume = transfer->volume;
    CS_LOCKED(&volume->lock);
    int64_t now = cs_now_ms();

    if (error->code != CS_UNAVAILABLE || !volume->orphaned)
        return false;
    if (!transfer->held_since_ms)
        transfer->held_since_ms = now;
    if (now - transfer->held_since_ms >= PATIENCE_MS + volume->times->allowance_ms && !*volume->orphaned)
        return false;
    if (transfer->number >= volume->first_wanted)
        cs_wait_until(&volume->changed, &volume->lock, now + PAUSE_MS);
    return transfer->number >= volume->first_wanted;
}

/* Reading and writing */

static int try_read(struct volume *volume, void *buffer, uint64_t size, uint64_t offset,
                    struct cs_error *error)
{
    CS_AUTO(map_use) use = use_map(volume);

    if (check_range(volume, use.map, size, offset, error) < 0)
        return -1;
    return volume_record_is_encrypted(&use.map->record)
               ? encrypted_read(volume, use.map, buffer, size, offset, error)
               : stored_read(volume, use.map, buffer, size, offset, error);
}

int try_write(struct volume *volume, const void *data, uint64_t size, uint64_t offset, struct cs_error *error)
{
    CS_AUTO(map_use) use = use_map(volume);

    if (check_range(volume, use.map, size, offset, error) < 0)
        return -1;
    return volume_record_is_encrypted(&use.map->record)
               ? encrypted_write(volume, use.map, data, size, offset, error)
               : stored_write(volume, use.map, data, size, offset, error);
}

int volume_read(struct volume *volume, void *buffer, uint64_t size, uint64_t offset, struct cs_error *error)
{
    CS_AUTO(transfer) transfer = {.range = {offset, size}};

    transfer_begin(&transfer, volume);
    watch_transfer(volume, &transfer);
    wake_ahead(volume, &transfer);
    while (try_read(volume, buffer, size, offset, error) < 0)
        if (!transfer_hold(&transfer, error))
            return -1;
    return 0;
}

int volume_write(struct volume *volume, const void *data, uint64_t size, uint64_t offset,
                 struct cs_error *error)
{
    CS_AUTO(transfer) transfer = {.range = {offset, size}, .is_write = true};

    transfer_begin(&transfer, volume);
    watch_transfer(volume, &transfer);
    if (data)
        wake_ahead(volume, &transfer);
    while (try_write(volume, data, size, offset, error) < 0)
        if (!transfer_hold(&transfer, error))
            return -1;
    return 0;
}

int volume_read_once(struct volume *volume, void *buffer, uint64_t size, uint64_t offset,
                     struct cs_error *error)
{
    CS_AUTO(transfer) transfer = {.range = {offset, size}};

    transfer_begin(&transfer, volume);
    watch_transfer(volume, &transfer);
    return try_read(volume, buffer, size, offset, error);
}

int volume_settle(struct volume *volume, struct cs_error *error)
{
    CS_AUTO(map_use) use = use_map(volume);

    for (size_t i = 0; i < use.map->record.extent_count; i++)
        if (group_region_settle(use.map->extents[i], error) < 0)
            return cs_wrap(error, "parity has not caught up with volume %s", name_of(volume).text);
    return 0;
}

void volume_seek(struct volume *volume, uint64_t *offset, bool data)
{
    CS_AUTO(map_use) use = use_map(volume);
    const struct volume_map *map = use.map;

    while (*offset < map->size) {
        struct piece piece = piece_at(map, *offset, map->size - *offset);
        uint64_t end = piece.offset + piece.size;
        uint64_t found = piece.offset;

        if (piece.region->ops->seek(piece.region, &found, end, data, CS_IGNORED) < 0)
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
