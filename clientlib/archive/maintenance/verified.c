#include "clientlib/archive/maintenance/verified.h"

static void encode(const struct chunk *chunk, struct buffer *bytes)
{
    record_encode(&(struct record){.kind = RECORD_CHUNK, .chunk = *chunk}, bytes);
}

void verified_add(struct verified *verified, const struct chunk *chunk)
{
    CS_AUTO(buffer) record = {0};

    if (!verified->table && (verified->table = cache_open("", CS_IGNORED)))
        cache_begin_writing(verified->table);
    encode(chunk, &record);
    if (verified->table)
        cache_put(verified->table, TABLE_CHUNKS, chunk->number, &record);
}

static bool still_counts(struct verified *verified, const struct volume_set *volumes,
                         const struct chunk *chunk)
{
    CS_AUTO(buffer) then = {0};
    CS_AUTO(buffer) now = {0};

    if (!verified->table || !cache_get(verified->table, TABLE_CHUNKS, chunk->number, &then))
        return false;
    encode(chunk, &now);
    return then.size == now.size && memcmp(then.bytes, now.bytes, now.size) == 0 &&
           volumes_copies_of(volumes, chunk).count == chunk->address_count;
}

uint64_t verified_select(struct verified *verified, struct coldstore_archive *archive, struct chunk_set *set)
{
    CS_AUTO(scan) scan = {.kind = RECORD_CHUNK};
    const struct chunk *chunk = &scan.record.chunk;
    uint64_t rest = 0;

    while (catalogue_next(archive->cache, &scan))
        if ((!chunk->base || chunk_set_has(set, chunk->base)) &&
            still_counts(verified, &archive->volumes, chunk))
            chunk_set_add(set, chunk->number);
        else
            rest += (uint64_t)chunk->address_count * chunk->stored;
    return rest;
}

void verified_clear(struct verified *verified)
{
    cache_close(verified->table);
}
