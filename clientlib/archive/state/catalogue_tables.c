#include "clientlib/archive/state/catalogue_tables.h"

#include "common/base/memory.h"

enum {
    STATE_KEY = 1,
    APPENDIX_KEY, /* its frames have the keys above */
    DIGEST_WORDS = 4,
};

bool catalogue_state(struct cache *cache, struct cache_state *state)
{
    CS_AUTO(buffer) bytes = {0};

    if (!cache_get(cache, TABLE_STATE, STATE_KEY, &bytes))
        return false;

    struct cs_reader reader = buffer_reader(&bytes);
    const uint8_t *block = cs_take(&reader, HEAD_BYTES);

    *state = (struct cache_state){.epoch = take_number(&reader, UINT64_MAX)};
    state->settled = take_number(&reader, 1);
    if (reader.left > 0) { /* release 0.1.0 ends before these */
        cs_get_bytes(&reader, &state->term, sizeof state->term);
        state->acknowledged = take_number(&reader, 1);
        state->disputed = take_number(&reader, 1);
    }
    return !reader.failed && head_decode(block, &state->head, CS_IGNORED) == 0;
}

void catalogue_set_state(struct cache *cache, const struct cache_state *state, const struct keys *keys)
{
    CS_AUTO(buffer) bytes = {0};

    head_encode(&state->head, keys, buffer_grow(&bytes, HEAD_BYTES));
    buffer_add_number(&bytes, state->epoch);
    buffer_add_number(&bytes, state->settled);
    buffer_add(&bytes, &state->term, sizeof state->term);
    buffer_add_number(&bytes, state->acknowledged);
    buffer_add_number(&bytes, state->disputed);
    cache_put(cache, TABLE_STATE, STATE_KEY, &bytes);
}

bool catalogue_appendix(struct cache *cache, struct appendix_state *state)
{
    CS_AUTO(buffer) bytes = {0};

    if (!cache_get(cache, TABLE_STATE, APPENDIX_KEY, &bytes))
        return false;

    struct cs_reader reader = buffer_reader(&bytes);

    cs_get_bytes(&reader, &state->base, sizeof state->base);
    cs_get_bytes(&reader, &state->end.digest, sizeof state->end.digest);
    state->part = (uint32_t)take_number(&reader, UINT32_MAX);
    state->end.length = take_number(&reader, UINT64_MAX);
    state->spoiled = take_number(&reader, 1);
    state->first_chunk = take_number(&reader, UINT64_MAX);
    state->next_chunk = take_number(&reader, UINT64_MAX);
    state->frames = take_number(&reader, UINT64_MAX);
    state->bytes = take_number(&reader, UINT64_MAX);
    if (reader.failed)
        cache_mark_damaged(cache);
    return !reader.failed;
}

void catalogue_set_appendix(struct cache *cache, const struct appendix_state *state)
{
    const uint64_t numbers[] = {state->part,       state->end.length, state->spoiled, state->first_chunk,
                                state->next_chunk, state->frames,     state->bytes};
    CS_AUTO(buffer) bytes = {0};

    buffer_add(&bytes, &state->base, sizeof state->base);
    buffer_add(&bytes, &state->end.digest, sizeof state->end.digest);
    for (size_t i = 0; i < CS_COUNT(numbers); i++)
        buffer_add_number(&bytes, numbers[i]);
    cache_put(cache, TABLE_STATE, APPENDIX_KEY, &bytes);
}

void catalogue_add_appended(struct cache *cache, struct appendix_state *state, const struct buffer *records)
{
    if (records->size == 0)
        return;
    cache_put(cache, TABLE_STATE, APPENDIX_KEY + ++state->frames, records);
    state->bytes += records->size;
}

void catalogue_get_appended(struct cache *cache, const struct appendix_state *state, struct buffer *records)
{
    CS_AUTO(buffer) bytes = {0};

    for (uint64_t frame = 1; frame <= state->frames; frame++) {
        if (!cache_get(cache, TABLE_STATE, APPENDIX_KEY + frame, &bytes)) {
            cache_mark_damaged(cache);
            return;
        }
        buffer_add(records, bytes.bytes, bytes.size);
    }
}

void catalogue_forget_appendix(struct cache *cache)
{
    for (uint64_t key = STATE_KEY; cache_next(cache, TABLE_STATE, &key, NULL);)
        cache_remove(cache, TABLE_STATE, key);
}

void catalogue_empty(struct cache *cache)
{
    for (enum table table = 0; table < TABLE_COUNT; table++)
        cache_empty(cache, table);
}

static bool decode_row(struct cache *cache, const struct buffer *bytes, struct record *record)
{
    struct cs_reader reader = buffer_reader(bytes);

    if (record_decode(&reader, record))
        return true;
    cache_mark_damaged(cache);
    return false;
}

static void put_row(struct cache *cache, enum table table, uint64_t key, const struct record *record)
{
    CS_AUTO(buffer) bytes = {0};

    record_encode(record, &bytes);
    cache_put(cache, table, key, &bytes);
}

bool catalogue_usage(struct cache *cache, uint32_t volume, struct volume_usage *usage)
{
    CS_AUTO(buffer) bytes = {0};
    struct record record;

    if (!cache_get(cache, TABLE_VOLUMES, volume, &bytes) || !decode_row(cache, &bytes, &record))
        return false;
    *usage = record.usage;
    return true;
}

/* Chunks. The two indexes are hints: an entry may have been taken over by a later chunk. */

static uint64_t index_get(struct cache *cache, enum table table, uint64_t key)
{
    CS_AUTO(buffer) bytes = {0};

    if (!cache_get(cache, table, key, &bytes))
        return 0;

    struct cs_reader reader = buffer_reader(&bytes);

    return take_number(&reader, CHUNK_NUMBER_MAX);
}

bool catalogue_chunk(struct cache *cache, uint64_t number, struct chunk *chunk)
{
    CS_AUTO(buffer) bytes = {0};
    struct record record;

    if (!cache_get(cache, TABLE_CHUNKS, number, &bytes) || !decode_row(cache, &bytes, &record))
        return false;
    *chunk = record.chunk;
    return true;
}

bool catalogue_chunk_with_id(struct cache *cache, const struct digest *id, struct chunk *chunk)
{
    uint64_t number = index_get(cache, TABLE_IDS, digest_key(id, 0));

    return number && catalogue_chunk(cache, number, chunk) && digest_equal(&chunk->id, id);
}

uint64_t catalogue_chunk_with_feature(struct cache *cache, uint32_t feature)
{
    return index_get(cache, TABLE_FEATURES, feature);
}

static void add_chunk(struct cache *cache, const struct record *record)
{
    const struct chunk *chunk = &record->chunk;
    CS_AUTO(buffer) number = {0};

    put_row(cache, TABLE_CHUNKS, chunk->number, record);
    buffer_add_number(&number, chunk->number);
    cache_put(cache, TABLE_IDS, digest_key(&chunk->id, 0), &number);
    for (unsigned i = 0; i < chunk->sketch.count; i++)
        cache_put(cache, TABLE_FEATURES, chunk->sketch.features[i], &number);
}

static void move_chunk(struct cache *cache, const struct chunk *change)
{
    struct record record = {.kind = RECORD_CHUNK};

    if (!catalogue_chunk(cache, change->number, &record.chunk))
        return;
    record.chunk.lost = change->lost;
    record.chunk.address_count = change->address_count;
    memcpy(record.chunk.addresses, change->addresses, sizeof change->addresses);
    put_row(cache, TABLE_CHUNKS, change->number, &record);
}

static void drop_chunk(struct cache *cache, uint64_t number)
{
    struct chunk chunk;

    if (!catalogue_chunk(cache, number, &chunk))
        return;
    cache_remove(cache, TABLE_CHUNKS, number);
    if (index_get(cache, TABLE_IDS, digest_key(&chunk.id, 0)) == number)
        cache_remove(cache, TABLE_IDS, digest_key(&chunk.id, 0));
    for (unsigned i = 0; i < chunk.sketch.count; i++)
        if (index_get(cache, TABLE_FEATURES, chunk.sketch.features[i]) == number)
            cache_remove(cache, TABLE_FEATURES, chunk.sketch.features[i]);
}

/* Pages and snapshots. One lies under the first word of its digest that was free when it came. */

static struct digest digest_of_row(const struct record *record)
{
    const char *name = record->snapshot.name;

    return record->kind <= RECORD_PAGE_GONE ? record->page.id : digest_of(name, strlen(name));
}

/* Returns whether it is there. If not, `key` is where it would go. */
static bool find_row(struct cache *cache, enum table table, const struct digest *digest, uint64_t *key,
                     struct record *record, struct buffer *bytes)
{
    *key = 0;
    for (size_t word = 0; word < DIGEST_WORDS; word++) {
        if (!cache_get(cache, table, digest_key(digest, word), bytes) || !decode_row(cache, bytes, record)) {
            *key = *key ? *key : digest_key(digest, word);
            continue;
        }

        struct digest found = digest_of_row(record);

        if (digest_equal(&found, digest)) {
            *key = digest_key(digest, word);
            return true;
        }
    }
    return false;
}

static void change_row(struct cache *cache, enum table table, const struct record *record, bool gone)
{
    CS_AUTO(buffer) bytes = {0};
    struct digest digest = digest_of_row(record);
    uint64_t key;
    bool found = find_row(cache, table, &digest, &key, &(struct record){0}, &bytes);

    if (key == 0)
        cache_mark_damaged(cache);
    else if (!gone)
        put_row(cache, table, key, record);
    else if (found)
        cache_remove(cache, table, key);
}

bool catalogue_page(struct cache *cache, const struct digest *id, struct page *page, struct buffer *bytes)
{
    struct record record;

    if (!find_row(cache, TABLE_PAGES, id, &(uint64_t){0}, &record, bytes))
        return false;
    *page = record.page;
    return true;
}

bool catalogue_snapshot(struct cache *cache, const char *name, struct snapshot *snapshot,
                        struct buffer *bytes)
{
    struct digest digest = digest_of(name, strlen(name));
    struct record record;

    if (!find_row(cache, TABLE_SNAPSHOTS, &digest, &(uint64_t){0}, &record, bytes)) {
        cache_examine_table(cache, TABLE_SNAPSHOTS);
        return false;
    }
    *snapshot = record.snapshot;
    return true;
}

void catalogue_apply(struct cache *cache, const struct record *record)
{
    switch (record->kind) {
    case RECORD_CHUNK:
        add_chunk(cache, record);
        break;
    case RECORD_ADDRESSES:
        move_chunk(cache, &record->chunk);
        break;
    case RECORD_CHUNK_GONE:
        drop_chunk(cache, record->chunk.number);
        break;
    case RECORD_VOLUME:
        put_row(cache, TABLE_VOLUMES, record->usage.volume, record);
        break;
    case RECORD_VOLUME_GONE:
        cache_remove(cache, TABLE_VOLUMES, record->usage.volume);
        break;
    case RECORD_PAGE:
    case RECORD_PAGE_GONE:
        change_row(cache, TABLE_PAGES, record, record->kind == RECORD_PAGE_GONE);
        break;
    case RECORD_SNAPSHOT:
    case RECORD_SNAPSHOT_GONE:
        change_row(cache, TABLE_SNAPSHOTS, record, record->kind == RECORD_SNAPSHOT_GONE);
        break;
    }
}

bool catalogue_next(struct cache *cache, struct scan *scan)
{
    enum table table = scan->kind == RECORD_CHUNK    ? TABLE_CHUNKS
                       : scan->kind == RECORD_VOLUME ? TABLE_VOLUMES
                       : scan->kind == RECORD_PAGE   ? TABLE_PAGES
                                                     : TABLE_SNAPSHOTS;

    return cache_next(cache, table, &scan->key, &scan->bytes) &&
           decode_row(cache, &scan->bytes, &scan->record);
}

void scan_clear(struct scan *scan)
{
    buffer_clear(&scan->bytes);
}
