#include "clientlib/archive/maintenance/transfer.h"

#include "clientlib/archive/packs/fetch.h"
#include "clientlib/archive/packs/loader.h"
#include "clientlib/archive/redundancy/gc_room.h"
#include "common/base/clock.h"

enum {
    COMMIT_EVERY_MS = 1000,
    COMMIT_SHARE = 20, /* at most one part in so many of the time goes to commits */
    BURST_MS = 1000,   /* that the rate is made up for after a pause */
};

void transfer_clear(struct transfer *transfer)
{
    free(transfer->numbers);
}

uint64_t transfer_sent_bytes(const struct transfer *transfer)
{
    return transfer->to->archive->report.written_bytes + transfer->to->archive->changes.log_bytes;
}

void transfer_pace(struct transfer *transfer)
{
    int64_t now = cs_now_ms();
    int64_t owed_ms =
        transfer->rate
            ? (int64_t)((transfer_sent_bytes(transfer) - transfer->paced_bytes) * 1000 / transfer->rate)
            : 0;

    if (owed_ms == 0)
        return;
    if (transfer->paced_ms == 0 || transfer->paced_ms < now - BURST_MS)
        transfer->paced_ms = transfer->paced_ms ? now - BURST_MS : now;
    transfer->paced_ms += owed_ms;
    transfer->paced_bytes += (uint64_t)owed_ms * transfer->rate / 1000;
    if (transfer->paced_ms > now)
        cs_sleep_ms(transfer->paced_ms - now);
}

int transfer_commit(struct transfer *transfer, struct cs_error *error)
{
    if (!transfer->only_mends && transfer->to->packer.written > 0 &&
        gc_room_keep(transfer->to->archive, error) < 0)
        return -1;
    return catalogue_commit(&transfer->to->writer, error);
}

/* Often enough that an interruption costs little, however slow the line. */
static int commit_if_due(struct transfer *transfer, struct cs_error *error)
{
    int64_t start = cs_now_ms();

    if (transfer->commit_ms == 0)
        transfer->commit_ms = start + COMMIT_EVERY_MS;
    if (start < transfer->commit_ms && !catalogue_commit_is_due(&transfer->to->writer))
        return cache_status(transfer->to->archive->cache, error);
    if (transfer_commit(transfer, error) < 0)
        return -1;
    transfer->commit_ms =
        cs_now_ms() + (int64_t)cs_max(COMMIT_EVERY_MS, COMMIT_SHARE * (uint64_t)(cs_now_ms() - start));
    return 0;
}

/* For the rare chunk whose blob is of no use to the receiver: gives `chunk` a new one that has no base.
 * Returns 0 if the sender cannot read it. */
static int send_afresh(struct transfer *transfer, uint64_t number, struct chunk *chunk,
                       struct cs_error *error)
{
    struct coldstore_archive *to = transfer->to->archive;
    CS_AUTO(loader) loader;

    loader_init(&loader, &transfer->from->packer, &transfer->from->damage);

    const struct piece *piece = loader_want(&loader, number);

    if (loader_run(&loader, error) < 0)
        return -1;
    if (!piece || !piece->data)
        return 0;

    CS_FREED uint8_t *blob = cs_resize(NULL, piece->chunk.size + BLOB_OVERHEAD_MAX, 1);

    *chunk = (struct chunk){
        .number = chunk->number, .id = chunk->id, .size = piece->chunk.size, .sketch = chunk->sketch};
    chunk->stored =
        (uint32_t)blob_encode(&to->coder, (struct span){piece->data, chunk->size}, &(struct span){0}, blob);
    chunk->checksum = blob_checksum(blob, chunk->stored);
    if (packer_add(&transfer->to->packer, chunk, blob, error) < 0)
        return -1;
    archive_record(to, &(struct record){.kind = RECORD_CHUNK, .chunk = *chunk});
    cache_put(to->cache, TABLE_DUE, chunk->number, NULL);
    return 1;
}

/* Declaring */

static bool look_up(struct transfer *transfer, const struct chunk *chunk)
{
    struct chunk known;

    if (!catalogue_chunk_with_id(transfer->to->archive->cache, &chunk->id, &known))
        return false;
    transfer->numbers[chunk->number] = known.number;
    return true;
}

/* The receiver's version of the base may be deeper than the sender's. */
static int declare(struct transfer *transfer, const struct chunk *original, struct cs_error *error)
{
    struct coldstore_archive *to = transfer->to->archive;
    struct chunk chunk = *original;
    struct chunk base = {0};

    if (to->head.next_chunk >= CHUNK_NUMBER_MAX)
        return cs_fail(error, CS_FULL, "the copy of archive %s has used up its chunk numbers", to->name);
    chunk.number = to->head.next_chunk;
    chunk.lost = false;
    chunk.address_count = 0;
    if (chunk.base &&
        (!catalogue_chunk(to->cache, transfer->numbers[chunk.base], &base) || base.depth == CHAIN_MAX)) {
        int sent = send_afresh(transfer, original->number, &chunk, error);

        if (sent <= 0)
            return sent;
    } else {
        chunk.base = base.number;
        chunk.depth = base.number ? base.depth + 1 : 0;
        archive_record(to, &(struct record){.kind = RECORD_CHUNK, .chunk = chunk});
    }
    transfer->numbers[original->number] = to->head.next_chunk++;
    return catalogue_commit_if_due(&transfer->to->writer, error);
}

int transfer_declare(struct transfer *transfer, struct chunk_set *wanted, struct cs_error *error)
{
    struct cache *cache = transfer->from->archive->cache;
    struct chunk chunk;

    transfer->numbers = cs_alloc(wanted->end + 1, sizeof *transfer->numbers);
    for (uint64_t number = wanted->end; number-- > 1;)
        if (chunk_set_has(wanted, number) && catalogue_chunk(cache, number, &chunk) &&
            !look_up(transfer, &chunk) && chunk.base)
            chunk_set_add(wanted, chunk.base);
    for (uint64_t number = 0; (number = chunk_set_next(wanted, number));)
        if (!transfer->numbers[number] && catalogue_chunk(cache, number, &chunk) &&
            !look_up(transfer, &chunk) && declare(transfer, &chunk, error) < 0)
            return -1;
    return cache_status(cache, error);
}

/* Sending */

static bool is_wanted(const struct coldstore_archive *to, const struct chunk *chunk)
{
    return chunk->lost || !volumes_have_copy(&to->volumes, chunk, false) ||
           volumes_repair_dropped(&to->volumes, chunk);
}

/* The receiver's chunk for this blob of the sender's. */
static bool find_twin(const struct transfer *transfer, const struct chunk *original, struct chunk *twin)
{
    return catalogue_chunk_with_id(transfer->to->archive->cache, &original->id, twin) &&
           twin->stored == original->stored && twin->checksum == original->checksum;
}

/* A volume that is read anyway is preferred. */
static void plan_blob(struct transfer *transfer, const struct chunk *original)
{
    struct coldstore_archive *from = transfer->from->archive;
    int best = fetch_best_address(&from->volumes, original, 0);

    if (best < 0)
        return;
    volumes_data(&from->volumes, original->addresses[best].volume)->planned = true;
    worklist_add(from, original, original->addresses[best].volume);
    transfer->total_bytes += original->stored;
}

static int plan(struct transfer *transfer, struct cs_error *error)
{
    struct coldstore_archive *to = transfer->to->archive;
    CS_AUTO(scan) scan = {.kind = RECORD_CHUNK};
    struct chunk original;
    struct chunk twin;

    while (catalogue_next(to->cache, &scan)) {
        struct chunk chunk = scan.record.chunk;

        if (!is_wanted(to, &chunk) ||
            !catalogue_chunk_with_id(transfer->from->archive->cache, &chunk.id, &original))
            continue;
        if (find_twin(transfer, &original, &twin) && twin.number == chunk.number)
            plan_blob(transfer, &original);
        else if (!to->backend->is_append_only && send_afresh(transfer, original.number, &chunk, error) < 0)
            return -1;
    }
    return 0;
}

static int send_blob(struct transfer *transfer, const struct fetch *fetch, struct cs_error *error)
{
    struct coldstore_archive *to = transfer->to->archive;
    struct chunk chunk;

    transfer->done_bytes += fetch->chunk->stored;
    if (!fetch->blob || !find_twin(transfer, fetch->chunk, &chunk))
        return 0;
    if (chunk.lost || chunk.address_count == ADDRESSES_MAX || volumes_repair_dropped(&to->volumes, &chunk))
        chunk.address_count = 0;
    chunk.lost = false;
    if (packer_add_new(&transfer->to->packer, &chunk, fetch->blob, error) < 0)
        return -1;
    archive_record_addresses(to, &chunk);
    cache_put(to->cache, TABLE_DUE, chunk.number, NULL);
    transfer_pace(transfer);
    archive_progress(transfer->from->archive, transfer->done_bytes, transfer->total_bytes);
    return commit_if_due(transfer, error);
}

/* What the volume does not give is taken from any other. */
static int fetch_from(struct transfer *transfer, uint32_t volume, struct fetch_batch *batch,
                      struct cs_error *error)
{
    if (fetch_blobs(&transfer->from->packer, batch->fetches, batch->count, error) < 0)
        return -1;
    for (size_t i = 0; i < batch->count; i++)
        batch->fetches[i].tried =
            batch->fetches[i].blob ? ~0U : fetch_addresses_on(&batch->chunks[i], volume);
    return fetch_blobs(&transfer->from->packer, batch->fetches, batch->count, error);
}

static int send_volume(struct transfer *transfer, uint32_t volume, struct cs_error *error)
{
    for (uint64_t after = 0;;) {
        CS_AUTO(fetch_batch) batch = {0};

        if (!worklist_take(transfer->from->archive, volume, &after, &batch))
            return 0;
        if (fetch_from(transfer, volume, &batch, error) < 0)
            return -1;
        for (size_t i = 0; i < batch.count; i++)
            if (send_blob(transfer, &batch.fetches[i], error) < 0)
                return -1;
    }
}

static int send_disk(struct transfer *transfer, const char *disk, struct cs_error *error)
{
    const struct volume_set *volumes = &transfer->from->archive->volumes;

    foreach (struct volume *volume, IN_POINTERS(volumes->all, volumes->data.count)) {
        if (!volume->planned || strcmp(volume->at.disks[0], disk) != 0)
            continue;
        volume->planned = false;
        if (send_volume(transfer, volume->number, error) < 0)
            return -1;
    }
    return 0;
}

int transfer_send(struct transfer *transfer, struct cs_error *error)
{
    struct coldstore_archive *from = transfer->from->archive;

    if (plan(transfer, error) < 0)
        return -1;
    archive_progress(from, 0, transfer->total_bytes);
    foreach (const struct volume *volume, IN_POINTERS(from->volumes.all, from->volumes.data.count))
        if (volume->planned && send_disk(transfer, volume->at.disks[0], error) < 0)
            return -1;
    cache_empty(from->cache, TABLE_SCRATCH);
    return cache_status(from->cache, error);
}
