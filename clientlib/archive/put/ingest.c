#include "clientlib/archive/put/ingest.h"

#include <stdlib.h>

#include "common/base/memory.h"

struct job {
    struct item *item;
    struct span data;
    struct chunk chunk;  /* its base and depth are a proposal until it is encoded */
    bool heals;          /* the archive has it, but cannot read it */
    struct job *sibling; /* the base, if that is in this batch */
    struct piece *piece; /* or else */
    uint8_t *blob;
};

struct ingest {
    struct coldstore_archive *archive;
    struct loader *loader;
    const struct batch *batch;
    struct job *jobs;
    size_t count;
    struct job **fresh; /* those that have to be stored */
    size_t fresh_count;
    struct cs_table by_id;
    struct cs_table by_number;
    struct cs_table by_feature;
};

static void keep(void *value)
{
    (void)value;
}

static void ingest_clear(struct ingest *ingest)
{
    for (size_t i = 0; i < ingest->fresh_count; i++) {
        loader_release(ingest->fresh[i]->piece);
        free(ingest->fresh[i]->blob);
    }
    free(ingest->jobs);
    free(ingest->fresh);
    cs_table_empty(&ingest->by_id, keep);
    cs_table_empty(&ingest->by_number, keep);
    cs_table_empty(&ingest->by_feature, keep);
}

static void replace(struct cs_table *table, uint64_t key, struct job *job)
{
    cs_table_take(table, key);
    cs_table_put(table, key, job);
}

static void hash_one(void *context, size_t index, unsigned worker)
{
    struct ingest *ingest = context;
    struct job *job = &ingest->jobs[index];

    job->chunk.id = cipher_id(&ingest->archive->coders[worker].cipher, job->data.bytes, job->data.size);
}

static void make_chain_due(struct cache *cache, struct chunk link)
{
    do
        cache_put(cache, TABLE_DUE, link.number, NULL);
    while (link.base && catalogue_chunk(cache, link.base, &link));
}

/* A chunk that cannot be read is stored again under its old number, which mends older snapshots too. An
 * append-only token may replace nothing, so it takes a new one. */
static void deduplicate(struct ingest *ingest, struct job *job)
{
    struct coldstore_archive *archive = ingest->archive;
    const struct job *twin = cs_table_get(&ingest->by_id, digest_key(&job->chunk.id, 0));
    struct chunk known;

    if (twin && digest_equal(&twin->chunk.id, &job->chunk.id)) {
        job->item->number = twin->chunk.number;
        return;
    }
    job->heals = catalogue_chunk_with_id(archive->cache, &job->chunk.id, &known);

    size_t copies = job->heals && !volumes_repair_dropped(&archive->volumes, &known)
                        ? damage_copies_left(archive->cache, &archive->volumes, &known)
                        : 0;

    job->heals &= copies > 0 || !archive->backend->is_append_only;
    job->item->number = job->chunk.number = job->heals ? known.number : archive->head.next_chunk++;
    replace(&ingest->by_id, digest_key(&job->chunk.id, 0), job);
    if (copies == 0)
        ingest->fresh[ingest->fresh_count++] = job;
    else if (copies < policy_least(&archive->head.policy))
        make_chain_due(archive->cache, known);
}

static void sketch_one(void *context, size_t index, unsigned worker)
{
    struct ingest *ingest = context;
    struct job *job = ingest->fresh[index];

    (void)worker;
    job->chunk.sketch = sketch_of(ingest->archive->keys.gear, job->data.bytes, job->data.size);
}

/* The chunk that shares the most features, and among those the newest; or 0. */
static uint64_t most_similar(const struct ingest *ingest, const struct sketch *sketch)
{
    uint64_t candidates[FEATURES];
    uint64_t best = 0;
    unsigned best_votes = 0;

    for (unsigned i = 0; i < sketch->count; i++) {
        const struct job *sibling = cs_table_get(&ingest->by_feature, sketch->features[i]);
        unsigned votes = 0;

        candidates[i] = sibling ? sibling->chunk.number
                                : catalogue_chunk_with_feature(ingest->archive->cache, sketch->features[i]);
        for (unsigned j = 0; j <= i; j++)
            votes += candidates[i] && candidates[j] == candidates[i];
        if (votes > best_votes || (votes == best_votes && candidates[i] > best)) {
            best = candidates[i];
            best_votes = votes;
        }
    }
    return best;
}

static bool find_chunk(const struct ingest *ingest, uint64_t number, struct chunk *chunk)
{
    const struct job *sibling = cs_table_get(&ingest->by_number, number);

    if (sibling)
        *chunk = sibling->chunk;
    return sibling || (number && catalogue_chunk(ingest->archive->cache, number, chunk));
}

/* Whether it and its bases can be read, as far as is known, from disks that spin. */
static bool is_at_hand(struct coldstore_archive *archive, struct chunk link)
{
    while (!link.lost && volumes_have_copy(&archive->volumes, &link, true)) {
        if (!link.base)
            return true;
        if (!catalogue_chunk(archive->cache, link.base, &link))
            break;
    }
    return false;
}

/* A chain that has reached its bound gets a new branch at its root. No disk is woken for a base. */
static void propose_base(struct ingest *ingest, struct job *job)
{
    struct chunk base;
    bool found = find_chunk(ingest, most_similar(ingest, &job->chunk.sketch), &base);

    if (found && base.depth == CHAIN_MAX)
        while (found && base.base)
            found = find_chunk(ingest, base.base, &base);
    if (!found || base.number >= job->chunk.number)
        return;
    job->sibling = cs_table_get(&ingest->by_number, base.number);
    if (!job->sibling && !loader_is_full(ingest->loader) && is_at_hand(ingest->archive, base))
        job->piece = loader_want(ingest->loader, base.number);
    if (job->sibling || job->piece) {
        job->chunk.base = base.number;
        job->chunk.depth = base.depth + 1;
    }
}

static void encode_one(void *context, size_t index, unsigned worker)
{
    struct ingest *ingest = context;
    struct job *job = ingest->fresh[index];
    struct span base = job->sibling ? job->sibling->data : (struct span){0};

    if (job->piece && job->piece->data)
        base = (struct span){job->piece->data, job->piece->chunk.size};
    job->blob = cs_resize(NULL, job->data.size + BLOB_OVERHEAD_MAX, 1);
    job->chunk.size = (uint32_t)job->data.size;
    job->chunk.stored = (uint32_t)blob_encode(&ingest->archive->coders[worker], job->data, &base, job->blob);
    job->chunk.checksum = blob_checksum(job->blob, job->chunk.stored);
    if (base.size == 0)
        job->chunk.base = job->chunk.depth = 0;
}

static int store_one(struct ingest *ingest, struct job *job, struct cs_error *error)
{
    struct coldstore_archive *archive = ingest->archive;

    if (job->chunk.base && job->sibling)
        job->chunk.depth = job->sibling->chunk.depth + 1;
    if (packer_add_new(ingest->loader->packer, &job->chunk, job->blob, error) < 0)
        return -1;
    archive_record(archive, &(struct record){.kind = RECORD_CHUNK, .chunk = job->chunk});
    if (job->heals)
        cache_put(archive->cache, TABLE_DUE, job->chunk.number, NULL);
    if (job->chunk.sketch.count > 0)
        loader_remember(ingest->loader, &job->chunk, job->data.bytes);
    return 0;
}

/* The rest of a new file is taken to need as much room, byte for byte, as this batch. */
static void forecast(const struct ingest *ingest)
{
    const struct batch *batch = ingest->batch;
    uint64_t stored = 0;

    for (size_t i = 0; i < ingest->fresh_count; i++)
        stored += ingest->fresh[i]->chunk.stored;
    packer_expect(ingest->loader->packer, stored, batch->read_ms, batch->new_bytes_ahead / batch->data_size);
}

static int store_fresh(struct ingest *ingest, struct cs_error *error)
{
    if (ingest->archive->head.next_chunk > CHUNK_NUMBER_MAX)
        return cs_fail(error, CS_FULL, "archive %s has used up its chunk numbers", ingest->archive->name);
    if (packer_prepare(ingest->loader->packer, error) < 0)
        return -1;
    parallel_for(ingest->fresh_count, sketch_one, ingest);
    foreach (struct job *job, IN_POINTERS(ingest->fresh, ingest->fresh_count)) {
        if (!job->heals)
            propose_base(ingest, job);
        replace(&ingest->by_number, job->chunk.number, job);
        for (unsigned j = 0; j < job->chunk.sketch.count; j++)
            replace(&ingest->by_feature, job->chunk.sketch.features[j], job);
    }
    if (loader_run(ingest->loader, error) < 0)
        return -1;
    parallel_for(ingest->fresh_count, encode_one, ingest);
    forecast(ingest);
    for (size_t i = 0; i < ingest->fresh_count; i++)
        if (store_one(ingest, ingest->fresh[i], error) < 0)
            return -1;
    return 0;
}

int ingest_batch(struct loader *loader, struct batch *batch, struct cs_error *error)
{
    CS_AUTO(ingest)
    ingest = {.archive = loader->archive,
              .loader = loader,
              .batch = batch,
              .jobs = cs_alloc(batch->count, sizeof(struct job)),
              .fresh = cs_alloc(batch->count, sizeof(struct job *))};

    for (struct item *item = batch->items; item < batch->items + batch->count; item++)
        if (item->kind == ITEM_CHUNK)
            ingest.jobs[ingest.count++] = (struct job){.item = item, .data = batch_chunk(batch, item)};
    parallel_for(ingest.count, hash_one, &ingest);
    for (size_t i = 0; i < ingest.count; i++)
        deduplicate(&ingest, &ingest.jobs[i]);
    return ingest.fresh_count > 0 ? store_fresh(&ingest, error) : 0;
}
