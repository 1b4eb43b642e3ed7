#include "clientlib/archive/packs/damage.h"

#include <stdlib.h>

#include "clientlib/archive/format/entry.h"
#include "common/base/memory.h"

enum {
    CACHE_PATIENCE_MS = 1000
};

size_t damage_copies_left(struct cache *cache, const struct volume_set *volumes, const struct chunk *chunk)
{
    struct chunk link = *chunk;
    size_t fewest = ADDRESSES_MAX;

    while (!link.lost) {
        fewest = cs_min(fewest, volumes_copies_of(volumes, &link).count);
        if (!link.base)
            return fewest;
        if (!catalogue_chunk(cache, link.base, &link))
            break;
    }
    return 0;
}

bool damage_leaves_copies(struct cache *cache, const struct volume_set *volumes, struct cs_reader runs,
                          size_t copies)
{
    struct chunk chunk;

    for (struct run run; take_run(&runs, &run);)
        for (uint64_t i = 0; run.first && i < run.count; i++)
            if (!catalogue_chunk(cache, run.first + i, &chunk) ||
                damage_copies_left(cache, volumes, &chunk) < copies)
                return false;
    return !runs.failed;
}

/* The backend knows of the volumes that are out of service, and also when they return. */
void damage_note(struct damage *damage, const struct chunk *chunk)
{
    for (unsigned i = 0; i < chunk->address_count; i++) {
        const struct volume *volume = volumes_data(&damage->archive->volumes, chunk->addresses[i].volume);

        if (volume && volume->at.readable) {
            *CS_APPEND(damage->chunks, damage->count) = chunk->number;
            return;
        }
    }
}

void damage_drop_notes(struct damage *damage)
{
    free(damage->chunks);
    damage->chunks = NULL;
    damage->count = 0;
}

void damage_save(struct damage *damage)
{
    if (damage->count > 0 && cache_try_writing(damage->archive->cache, CACHE_PATIENCE_MS)) {
        for (size_t i = 0; i < damage->count; i++)
            cache_put(damage->archive->cache, TABLE_UNREADABLE, damage->chunks[i], NULL);
        cache_commit(damage->archive->cache);
    }
    damage_drop_notes(damage);
}

void damage_load(struct damage *damage)
{
    for (uint64_t number = 0; cache_next(damage->archive->cache, TABLE_UNREADABLE, &number, NULL);)
        *CS_APPEND(damage->chunks, damage->count) = number;
    cache_empty(damage->archive->cache, TABLE_UNREADABLE);
}

bool damage_record(struct damage *damage)
{
    bool any = damage->count > 0;
    struct chunk chunk;

    for (size_t i = 0; i < damage->count; i++)
        if (catalogue_chunk(damage->archive->cache, damage->chunks[i], &chunk) && !chunk.lost) {
            chunk.lost = true;
            archive_record_addresses(damage->archive, &chunk);
        }
    damage_drop_notes(damage);
    return any;
}

void damage_forget(struct damage *damage)
{
    cache_empty(damage->archive->cache, TABLE_UNREADABLE);
    damage_drop_notes(damage);
}
