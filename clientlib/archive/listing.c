/* What the cache alone can say of an archive. */
#include <stdlib.h>

#include "clientlib/archive/catalogue/transaction.h"
#include "clientlib/archive/format/description.h"
#include "clientlib/archive/tree/lost_files.h"
#include "clientlib/archive/tree/snapshot_list.h"
#include "clientlib/archive/tree/tree.h"
#include "clientlib/result.h"
#include "common/base/memory.h"

static const char *text_of(void *result, struct cs_reader description, enum description_field field,
                           size_t index)
{
    char text[PATH_MAX];

    description_get(description, field, index, text);
    return result_text(result, text);
}

static const char *const *texts_of(void *result, struct cs_reader description, enum description_field field)
{
    char text[PATH_MAX];
    size_t count = 0;

    while (description_get(description, field, count, text))
        count++;

    const char **texts = result_alloc(result, count + 1, sizeof *texts);

    for (size_t i = 0; i < count; i++)
        texts[i] = text_of(result, description, field, i);
    return texts;
}

static int run_snapshots(struct transaction *transaction, void *result, struct cs_error *error)
{
    CS_AUTO(snapshot_list) snapshots = {0};

    if (snapshot_list_read(&snapshots, transaction->archive, NULL, error) < 0)
        return -1;

    struct coldstore_snapshot_info **list = result_new(snapshots.count + 1, sizeof(void *));

    for (size_t i = 0; i < snapshots.count; i++) {
        const struct snapshot *snapshot = &snapshots.items[i].snapshot;
        struct cs_reader description = snapshots.items[i].description;

        list[i] = result_alloc(list, 1, sizeof **list);
        *list[i] =
            (struct coldstore_snapshot_info){.name = result_text(list, snapshot->name),
                                             .created = snapshot->created,
                                             .locked_until = snapshot->locked_until,
                                             .files = snapshot->files,
                                             .bytes = snapshot->bytes,
                                             .user = text_of(list, description, DESCRIPTION_USER, 0),
                                             .host = text_of(list, description, DESCRIPTION_HOST, 0),
                                             .command = text_of(list, description, DESCRIPTION_COMMAND, 0),
                                             .paths = texts_of(list, description, DESCRIPTION_PATH),
                                             .tags = texts_of(list, description, DESCRIPTION_TAG)};
    }
    *(struct coldstore_snapshot_info ***)result = list;
    return 0;
}

struct coldstore_snapshot_info **coldstore_archive_snapshots(struct coldstore_archive *archive,
                                                             struct coldstore_error *error)
{
    struct coldstore_snapshot_info **list = NULL;

    transaction_run(archive, ACCESS_READ, run_snapshots, &list, INNER_ERROR(error));
    return list;
}

struct listing {
    const char *snapshot;
    coldstore_file_fn *on_file;
    void *context;
};

/* It goes through them twice, so that a damaged cache is replaced before anything has been told. */
static int run_files(struct transaction *transaction, void *argument, struct cs_error *error)
{
    const struct listing *listing = argument;
    CS_AUTO(buffer) bytes = {0};
    struct snapshot snapshot;
    struct file_view view;
    int more = archive_snapshot(transaction->archive, listing->snapshot, &snapshot, &bytes, error);

    for (int telling = 0; telling < 2 && more == 0; telling++) {
        CS_AUTO(tree_reader) tree = {.archive = transaction->archive, .pages = snapshot.pages};

        transaction->archive->irreversible = telling;
        while ((more = tree_next(&tree, error)) > 0)
            if (telling && tree.entry.depth > 0)
                listing->on_file(listing->context, file_view_of(&view, snapshot.name,
                                                                (const char *)tree.path.bytes, &tree.entry));
    }
    return more;
}

int coldstore_archive_files(struct coldstore_archive *archive, const char *snapshot,
                            coldstore_file_fn *on_file, void *context, struct coldstore_error *error)
{
    return transaction_run(archive, ACCESS_READ, run_files, &(struct listing){snapshot, on_file, context},
                           INNER_ERROR(error));
}

/* A chunk with no address is one that a copy from another site has yet to bring. */
static void count_chunks(struct coldstore_archive *archive, struct coldstore_archive_stats *stats)
{
    CS_AUTO(scan) scan = {.kind = RECORD_CHUNK};
    const struct chunk *chunk = &scan.record.chunk;

    while (catalogue_next(archive->cache, &scan)) {
        size_t copies = volumes_copies_of(&archive->volumes, chunk).count;

        stats->chunks++;
        stats->delta_chunks += chunk->base != 0;
        stats->lost_chunks += chunk->lost || (copies == 0 && chunk->address_count > 0);
        stats->short_chunks += !chunk->lost && copies > 0 && copies < policy_least(&archive->head.policy);
        stats->stored_bytes += chunk->stored;
        stats->copy_bytes += (cs_max(chunk->address_count, 1) - 1) * chunk->stored;
    }
}

struct stats_request {
    struct coldstore_archive_stats *stats;
    unsigned tries_left;
    bool wants_another; /* what it found lost may only have been moved by a gc */
};

static int count_lost_files(struct coldstore_archive *archive, struct stats_request *request,
                            struct cs_error *error)
{
    CS_AUTO(chunk_set) lost = lost_chunks(archive);
    struct loss loss = {0};

    request->wants_another = chunk_set_next(&lost, 0) && request->tries_left-- > 0 &&
                             writer_has_been_at_work(archive, &archive->lease);
    if (!request->wants_another && lost_files(archive, &lost, true, &loss, error) < 0)
        return -1;
    request->stats->lost_files = loss.files;
    request->stats->lost_bytes = loss.bytes;
    return cache_status(archive->cache, error);
}

static int run_stats(struct transaction *transaction, void *argument, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;
    const struct head *head = &archive->head;
    struct stats_request *request = argument;
    struct coldstore_archive_stats *stats = request->stats;
    CS_AUTO(scan) scan = {.kind = RECORD_SNAPSHOT};
    uint64_t catalogue = head->end.length + archive->appendix.bytes + 2 * (uint64_t)HEAD_BYTES;

    *stats = (struct coldstore_archive_stats){
        .redundancy = head->policy.parity ? "parity" : "copies",
        .weight = head->policy.by_bytes ? "bytes" : "files",
        .most_copies = head->policy.most,
        .a = head->policy.a / 1000.0,
        .b = head->policy.b / 1000.0,
        .encrypted = archive->keys.secret,
        .stored_bytes = catalogue,
        .catalogue_bytes = catalogue,
        .copy_bytes = catalogue * (cs_max((uint64_t)__builtin_popcount(head->members), 1) - 1)};
    while (catalogue_next(archive->cache, &scan)) {
        stats->snapshots++;
        stats->logical_bytes += scan.record.snapshot.bytes;
    }
    count_chunks(archive, stats);
    for (size_t i = 0; i < archive->volumes.count; i++)
        stats->volume_bytes += archive->volumes.all[i]->at.size;
    for (size_t i = 0; i < archive->volumes.appendix_count; i++)
        stats->volume_bytes += archive->volumes.appendices[i]->at.size;
    return count_lost_files(archive, request, error);
}

struct coldstore_archive_stats *coldstore_archive_stats_get(struct coldstore_archive *archive,
                                                            struct coldstore_error *error)
{
    struct coldstore_archive_stats *stats = result_new(1, sizeof *stats);
    struct stats_request request = {.stats = stats, .tries_left = 2};

    while (transaction_run(archive, ACCESS_READ, run_stats, &request, INNER_ERROR(error)) == 0)
        if (!request.wants_another)
            return stats;
    coldstore_free(stats);
    return NULL;
}
