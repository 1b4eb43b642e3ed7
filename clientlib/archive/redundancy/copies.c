#include "clientlib/archive/redundancy/copies.h"

#include <inttypes.h>

#include "clientlib/archive/packs/fetch.h"
#include "clientlib/archive/packs/loader.h"
#include "clientlib/archive/tree/reference_counts.h"
#include "common/base/memory.h"

struct round {
    bool wake;
    uint64_t after; /* the last chunk that it has looked at */
    uint64_t copied;
    uint64_t exposed; /* chunks that are left below the least */
};

static size_t count_copies(const struct coldstore_archive *archive, const struct chunk *chunk)
{
    return volumes_copies_of(&archive->volumes, chunk).count;
}

static bool gather_due(struct coldstore_archive *archive, struct round *round, struct fetch_batch *batch)
{
    struct chunk chunk;

    while (cache_next(archive->cache, TABLE_DUE, &round->after, NULL)) {
        size_t count = catalogue_chunk(archive->cache, round->after, &chunk) && !chunk.lost
                           ? count_copies(archive, &chunk)
                           : COPIES_MAX;

        if (count >= references_copies_due(archive, round->after))
            cache_remove(archive->cache, TABLE_DUE, round->after);
        else if (volumes_have_copy(&archive->volumes, &chunk,
                                   !round->wake && count >= policy_least(&archive->head.policy)) &&
                 !fetch_batch_add(batch, &chunk, 0))
            break;
    }
    return batch->count > 0;
}

/* Returns 1 if it has made one, and 0 if there is no blob or no room. */
static int add_copy(struct transaction *transaction, struct chunk *chunk, const uint8_t *blob,
                    struct cs_error *error)
{
    if (!blob)
        return 0;
    if (packer_add(&transaction->packer, chunk, blob, error) < 0)
        return error->code == CS_FULL ? 0 : -1;
    archive_record_addresses(transaction->archive, chunk);
    return 1;
}

static int copy_batch(struct transaction *transaction, struct round *round, struct fetch_batch *batch,
                      struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;

    if (fetch_blobs(&transaction->packer, batch->fetches, batch->count, error) < 0)
        return -1;
    for (size_t i = 0; i < batch->count; i++) {
        struct chunk *chunk = &batch->chunks[i];
        int made = add_copy(transaction, chunk, batch->fetches[i].blob, error);

        if (made < 0)
            return -1;
        round->copied += (unsigned)made;
        if (!batch->fetches[i].blob)
            damage_note(&transaction->damage, chunk);
        if (!made && count_copies(archive, chunk) < policy_least(&archive->head.policy)) {
            round->exposed++;
        } else if (!made) { /* only a check tries again */
            archive->report.missing_copies +=
                references_copies_due(archive, chunk->number) - count_copies(archive, chunk);
            cache_remove(archive->cache, TABLE_DUE, chunk->number);
        }
    }
    archive_progress(archive, round->after, archive->head.next_chunk);
    return catalogue_commit_if_due(&transaction->writer, error);
}

static int run_round(struct transaction *transaction, struct round *round, struct cs_error *error)
{
    for (;;) {
        CS_AUTO(fetch_batch) batch = {0};

        if (!gather_due(transaction->archive, round, &batch))
            return 0;
        if (copy_batch(transaction, round, &batch, error) < 0)
            return -1;
    }
}

int copies_make(struct transaction *transaction, bool wake, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;
    struct round round;

    do {
        round = (struct round){.wake = wake};
        if (run_round(transaction, &round, error) < 0)
            return -1;
        archive->report.new_copies += round.copied;
    } while (round.copied > 0);
    archive->report.missing_copies += round.exposed;
    if (round.exposed > 0) {
        CS_FREED char *message = cs_sprintf(
            "%" PRIu64
            " chunks lack a second copy, since no other disk takes one or the first cannot be read: "
            "see coldstore status, and run coldstore archive check %s",
            round.exposed, archive->name);

        archive_report_problem(archive, CS_FULL, "", "", message);
    }
    return 0;
}

void copies_forget(struct coldstore_archive *archive, struct chunk *chunk, uint32_t volume)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < chunk->address_count; i++)
        if (chunk->addresses[i].volume != volume)
            chunk->addresses[kept++] = chunk->addresses[i];
    chunk->address_count = kept;
    archive_record_addresses(archive, chunk);
}

/* The emptying of one batch. */
struct move {
    struct transaction *transaction;
    const struct volume *volume;
    struct fetch_batch *batch; /* with the blobs of this volume */
    struct piece **pieces;     /* the same chunks from other volumes, where they are needed */
    bool all;                  /* could do without the volume */
};

static bool needs_copy(struct coldstore_archive *archive, const struct chunk *chunk)
{
    return count_copies(archive, chunk) < references_copies_due(archive, chunk->number);
}

static bool may_go_without_copy(const struct move *move, const struct chunk *chunk)
{
    const struct coldstore_archive *archive = move->transaction->archive;

    return move->volume->crowded && count_copies(archive, chunk) >= policy_least(&archive->head.policy);
}

/* A copy is either carried over, or given up for another that has just been read and hashed. */
static int move_copy(struct move *move, size_t index, struct cs_error *error)
{
    struct coldstore_archive *archive = move->transaction->archive;
    struct chunk *chunk = &move->batch->chunks[index];
    const struct piece *other = move->pieces[index] && move->pieces[index]->data ? move->pieces[index] : NULL;
    int done = references_copies_due(archive, chunk->number) == 0 || (other && !needs_copy(archive, chunk));

    if (!done)
        done =
            add_copy(move->transaction, chunk, other ? other->blob : move->batch->fetches[index].blob, error);
    if (done == 0 && other && may_go_without_copy(move, chunk))
        done = 1;
    if (done > 0)
        copies_forget(archive, chunk, move->volume->number);
    move->all &= done > 0;
    loader_release(move->pieces[index]);
    return done;
}

/* Returns whether every chunk could do without the volume. */
static int move_batch(struct transaction *transaction, const struct volume *volume, struct fetch_batch *batch,
                      struct cs_error *error)
{
    CS_FREED struct piece **pieces = cs_alloc(batch->count, sizeof(struct piece *));
    struct move move = {transaction, volume, batch, pieces, true};
    CS_AUTO(loader) loader;

    loader_init(&loader, &transaction->packer, &transaction->damage);
    loader.keeps_blobs = true;
    loader.avoided = volume->number;
    if (fetch_blobs(&transaction->packer, batch->fetches, batch->count, error) < 0)
        return -1;
    for (size_t wanted = 0, moved = 0; moved < batch->count;) {
        for (; wanted < batch->count && !loader_is_full(&loader); wanted++) {
            const struct chunk *chunk = &batch->chunks[wanted];

            if (references_copies_due(transaction->archive, chunk->number) > 0 &&
                (!batch->fetches[wanted].blob || !needs_copy(transaction->archive, chunk) ||
                 may_go_without_copy(&move, chunk)))
                pieces[wanted] = loader_want(&loader, chunk->number);
        }
        if (loader_run(&loader, error) < 0)
            return -1;
        for (; moved < wanted; moved++)
            if (move_copy(&move, moved, error) < 0)
                return -1;
    }
    return catalogue_commit_if_due(&transaction->writer, error) < 0 ? -1 : move.all;
}

static int empty_volume(struct transaction *transaction, const struct volume *volume, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;

    for (uint64_t after = 0;;) {
        CS_AUTO(fetch_batch) batch = {0};

        if (!worklist_take(archive, volume->number, &after, &batch))
            return cache_status(archive->cache, error) < 0 ? -1 : 1;

        int moved = move_batch(transaction, volume, &batch, error);

        if (moved <= 0)
            return moved;
        archive_progress(archive, after, archive->head.next_chunk);
    }
}

int copies_retire(struct transaction *transaction, struct volume *volume, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;

    if (volume_is_locked(volume))
        return 0;
    volume->draining = volume->leaving = true;

    int emptied = empty_volume(transaction, volume, error);

    if (emptied <= 0) {
        volume->leaving = false;
        return emptied;
    }
    volume->changed = false;
    archive_record(archive, &(struct record){.kind = RECORD_VOLUME_GONE, .usage = volume->usage});
    if (catalogue_commit(&transaction->writer, error) < 0)
        return -1;

    uint64_t size = volume->at.size;

    if (volumes_remove(&archive->volumes, archive->backend, volume, error) < 0)
        return -1;
    archive->report.released_bytes += size;
    packer_clear(&transaction->packer); /* what had no room may have some now */
    return 1;
}
