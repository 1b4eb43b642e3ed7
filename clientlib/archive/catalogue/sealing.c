#include "clientlib/archive/catalogue/sealing.h"

#include <time.h>

#include "clientlib/archive/backend/seal_list.h"
#include "clientlib/archive/catalogue/appendix.h"
#include "clientlib/archive/catalogue/summary.h"
#include "clientlib/archive/tree/chunk_set.h"
#include "clientlib/archive/tree/tree.h"

/* Locks */

static int compare_locks(const void *left, const void *right)
{
    const struct snapshot *a = left;
    const struct snapshot *b = right;

    return (a->locked_until < b->locked_until) - (a->locked_until > b->locked_until);
}

/* The longest first, and without their pages. The caller frees them. */
static struct snapshot *locked_snapshots(struct cache *cache, size_t *count)
{
    CS_AUTO(scan) scan = {.kind = RECORD_SNAPSHOT};
    struct snapshot *locked = NULL;

    while (catalogue_next(cache, &scan))
        if (scan.record.snapshot.locked_until > (uint64_t)time(NULL))
            *CS_APPEND(locked, *count) = scan.record.snapshot;
    if (locked)
        qsort(locked, *count, sizeof *locked, compare_locks);
    return locked;
}

static void need_chain(struct coldstore_archive *archive, uint64_t number, uint64_t until,
                       struct chunk_set *seen)
{
    for (struct chunk chunk;
         number && !chunk_set_has(seen, number) && catalogue_chunk(archive->cache, number, &chunk);
         number = chunk.base) {
        chunk_set_add(seen, number);
        for (unsigned i = 0; i < chunk.address_count; i++) {
            struct volume *volume = volumes_data(&archive->volumes, chunk.addresses[i].volume);

            if (volume)
                volume->needed_until = cs_max(volume->needed_until, until);
        }
    }
}

static int need_snapshot(struct coldstore_archive *archive, const char *name, struct chunk_set *seen,
                         struct cs_error *error)
{
    CS_AUTO(buffer) bytes = {0};
    struct snapshot snapshot;

    if (!catalogue_snapshot(archive->cache, name, &snapshot, &bytes))
        return cache_status(archive->cache, error);

    CS_AUTO(tree_reader) tree = {.archive = archive, .pages = snapshot.pages};
    int more;

    while ((more = tree_next(&tree, error)) > 0) {
        struct cs_reader runs = tree.entry.runs;

        for (struct run run; take_run(&runs, &run);)
            for (uint64_t i = 0; run.first && i < run.count && run.first + i < seen->end; i++)
                need_chain(archive, run.first + i, snapshot.locked_until, seen);
    }
    return more;
}

/* Sets `needed_until` of the data volumes, and `until` to the end of the longest lock or 0. */
static int find_locks(struct coldstore_archive *archive, bool all, uint64_t *until, struct cs_error *error)
{
    size_t count = 0;
    CS_FREED struct snapshot *locked = locked_snapshots(archive->cache, &count);
    CS_AUTO(chunk_set) seen = chunk_set_below(count ? archive->head.next_chunk : 0);

    *until = count ? locked[0].locked_until : 0;
    for (size_t i = 0; i < count; i++)
        if ((all || archive->changes.several_locks || strcmp(locked[i].name, archive->changes.locked) == 0) &&
            need_snapshot(archive, locked[i].name, &seen, error) < 0)
            return -1;
    return 0;
}

/* A log that has once been sealed is sealed on, so that its end can be found without its heads. */
static void add_catalogue(struct coldstore_archive *archive, uint64_t until, struct seal_list *seals)
{
    for (unsigned number = 0; number < COPIES_MAX; number++) {
        struct volume *volume = volumes_catalogue(&archive->volumes, archive->head.generation, number);

        if (volume && (until || volume->at.sealed))
            seal_list_add(seals, volume, HEAD_BYTES + archive->head.end.length, until);
    }
}

/* An appendix outlasts its folding only for the locks that were made in it. */
static void add_appendix(struct coldstore_archive *archive, struct seal_list *seals)
{
    const struct appendix_state *appendix = &archive->appendix;
    CS_AUTO(buffer) records = {0};
    uint64_t until = 0;
    struct record record;

    catalogue_get_appended(archive->cache, appendix, &records);
    for (struct cs_reader rest = buffer_reader(&records); rest.left > 0 && record_decode(&rest, &record);)
        if (record.kind == RECORD_SNAPSHOT)
            until = cs_max(until, record.snapshot.locked_until);
    for (uint32_t number = 1; number <= appendix->part; number++) {
        struct appendix_part part = appendix_part(archive, &appendix->base, number);

        foreach (struct volume *volume, IN_POINTERS(part.copies, COPIES_MAX))
            if (volume && volume->at.sealed)
                seal_list_add(seals, volume, 0, until);
    }
}

/* The whole step */

/* The command may have failed with more in memory than it had committed. */
static void take_committed_usage(struct coldstore_archive *archive)
{
    foreach (struct volume *volume, IN_POINTERS(archive->volumes.all, archive->volumes.data.count))
        if (!catalogue_usage(archive->cache, volume->number, &volume->usage))
            volume->usage.used = 0;
}

static int seal_within_transaction(struct coldstore_archive *archive, const struct sealing_order *order,
                                   struct cs_error *error)
{
    const struct archive_changes *changes = &archive->changes;
    CS_AUTO(archive_summary) summary = {0};
    CS_AUTO(seal_list) seals = {0};
    struct backend_sealing sealing = {.summary = changes->layout || !order->was_summarized ? &summary : NULL,
                                      .added_bytes = archive->report.written_bytes,
                                      .added_snapshots = changes->snapshots && order->succeeded};
    uint64_t until;

    sealing.unchanged = !sealing.summary;
    take_committed_usage(archive);
    if (find_locks(archive, !order->was_summarized || changes->mended, &until, error) < 0 ||
        (sealing.summary && summary_make(archive, &summary, error) < 0) ||
        cache_status(archive->cache, error) < 0)
        return -1;
    seal_list_add_data(&seals, &archive->volumes);
    add_catalogue(archive, until, &seals);
    if (archive->backend->is_append_only && until && (*changes->locked || !order->was_summarized))
        add_appendix(archive, &seals);
    return seal_list_send(&seals, archive->backend, &sealing, error);
}

int archive_seal(struct coldstore_archive *archive, const struct sealing_order *order, struct cs_error *error)
{
    cache_begin_writing(archive->cache);

    int result = seal_within_transaction(archive, order, error);

    if (result == 0)
        cache_commit(archive->cache); /* it may have counted references */
    cache_roll_back(archive->cache);
    return result;
}

void archive_keep_seals(struct coldstore_archive *archive)
{
    archive->backend->ops->seal(archive->backend, &(struct backend_sealing){.unchanged = true}, CS_IGNORED);
}
