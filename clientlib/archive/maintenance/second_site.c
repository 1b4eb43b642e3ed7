/* Copies an archive's snapshots to another cluster, and mends an archive from such a copy.
 *
 * The two have the same keys, but each numbers its chunks by itself and can take puts of its own. So a
 * snapshot's list of files is written again with the receiver's numbers. */
#include "clientlib/archive/maintenance/create.h"
#include "clientlib/archive/maintenance/transfer.h"
#include "clientlib/archive/redundancy/copies.h"
#include "clientlib/archive/tree/lost_files.h"
#include "clientlib/archive/tree/reference_counts.h"
#include "clientlib/archive/tree/tree.h"
#include "clientlib/cluster.h"

struct request {
    struct coldstore_archive *to;
    bool only_mends;
    uint64_t rate;
    struct transaction *from; /* while the receiver's command runs */
};

/* Snapshots */

/* Those that the receiver lacks, without their pages. */
struct missing_snapshots {
    struct snapshot *items;
    size_t count;
    struct chunk_set chunks;
};

static void missing_snapshots_clear(struct missing_snapshots *missing)
{
    free(missing->items);
    chunk_set_clear(&missing->chunks);
}

static int add_missing(struct coldstore_archive *from, const struct snapshot *snapshot,
                       struct missing_snapshots *missing, struct cs_error *error)
{
    CS_AUTO(tree_reader) tree = {.archive = from, .pages = snapshot->pages};
    int more;

    *CS_APPEND(missing->items, missing->count) = *snapshot;
    while ((more = tree_next(&tree, error)) > 0)
        chunk_set_add_runs(&missing->chunks, tree.entry.runs);
    return more;
}

/* It also carries over the locks that have been made longer. */
static int compare_snapshots(const struct transfer *transfer, struct missing_snapshots *missing,
                             struct cs_error *error)
{
    struct coldstore_archive *to = transfer->to->archive;
    CS_AUTO(scan) scan = {.kind = RECORD_SNAPSHOT};
    const struct snapshot *original = &scan.record.snapshot;
    struct record known = {.kind = RECORD_SNAPSHOT};
    CS_AUTO(buffer) bytes = {0};

    cache_examine_table(transfer->from->archive->cache, TABLE_SNAPSHOTS);
    while (catalogue_next(transfer->from->archive->cache, &scan)) {
        if (!catalogue_snapshot(to->cache, original->name, &known.snapshot, &bytes)) {
            if (add_missing(transfer->from->archive, original, missing, error) < 0)
                return -1;
        } else if (snapshot_compare_ages(original, &known.snapshot) != 0) {
            archive_report_problem(to, CS_EXISTS, original->name, "",
                                   "not copied, since the other site has another snapshot of this name");
        } else if (original->locked_until > known.snapshot.locked_until) {
            known.snapshot.locked_until = original->locked_until;
            archive_record(to, &known);
        }
    }
    return cache_status(transfer->from->archive->cache, error);
}

/* Returns whether the receiver has a number for each chunk. */
static bool translate_runs(const struct transfer *transfer, struct cs_reader original, struct runs *runs)
{
    uint64_t end = transfer->from->archive->head.next_chunk;

    for (struct run run; take_run(&original, &run);) {
        if (run.first == 0)
            runs_add(runs, run);
        for (uint64_t i = 0; run.first && i < run.count; i++) {
            if (run.first + i >= end || !transfer->numbers[run.first + i])
                return false;
            runs_add(runs, (struct run){transfer->numbers[run.first + i], 1});
        }
    }
    runs_finish(runs);
    return true;
}

/* Returns 0 if a file names a chunk that the sender does not list. */
static int translate_tree(const struct transfer *transfer, const struct snapshot *original,
                          struct tree_writer *copy, struct cs_error *error)
{
    CS_AUTO(tree_reader) tree = {.archive = transfer->from->archive, .pages = original->pages};
    int more;

    while ((more = tree_next(&tree, error)) > 0) {
        CS_AUTO(runs) runs = {0};

        if (!translate_runs(transfer, tree.entry.runs, &runs)) {
            archive_report_problem(copy->archive, CS_DAMAGED, original->name, (const char *)tree.path.bytes,
                                   "a part of it cannot be read, and the snapshot is not copied");
            return 0;
        }
        tree_add(copy, (struct span){tree.bytes.at, tree.bytes.left - tree.entry.runs.left},
                 (struct span){runs.bytes.bytes, runs.bytes.size});
    }
    return more < 0 || tree_finish(copy, error) < 0 ? -1 : 1;
}

/* One with files that are lost is copied all the same. A later copy sends their chunks, if they come back. */
static int copy_snapshot(struct transfer *transfer, const char *name, struct cs_error *error)
{
    struct coldstore_archive *to = transfer->to->archive;
    CS_AUTO(tree_writer) tree = {.archive = to};
    CS_AUTO(buffer) bytes = {0};
    struct record record = {.kind = RECORD_SNAPSHOT};

    if (!catalogue_snapshot(transfer->from->archive->cache, name, &record.snapshot, &bytes))
        return cache_status(transfer->from->archive->cache, error);

    int translated = translate_tree(transfer, &record.snapshot, &tree, error);

    if (translated <= 0)
        return translated;
    record.snapshot.pages = buffer_reader(&tree.pages);
    if (references_add(to, &record.snapshot, error) < 0 || copies_make(transfer->to, false, error) < 0)
        return -1;
    archive_record(to, &record);
    to->report.snapshots++;
    to->report.files += record.snapshot.files;
    to->report.bytes += record.snapshot.bytes;
    return catalogue_commit_if_due(&transfer->to->writer, error);
}

static int compare_ages(const void *left, const void *right)
{
    return snapshot_compare_ages(left, right);
}

/* Also in those that an earlier copy has brought, or this one would pass for up to date. */
static int name_lost_files(const struct transfer *transfer, struct cs_error *error)
{
    struct coldstore_archive *to = transfer->to->archive;
    CS_AUTO(chunk_set) lost = lost_chunks(to);
    CS_AUTO(scan) scan = {.kind = RECORD_SNAPSHOT};
    CS_AUTO(buffer) bytes = {0};
    struct snapshot copy;

    while (catalogue_next(transfer->from->archive->cache, &scan))
        if (catalogue_snapshot(to->cache, scan.record.snapshot.name, &copy, &bytes) &&
            lost_files_of(to, &copy, &lost, true, &(struct loss){0}, error) < 0)
            return -1;
    return 0;
}

static int copy_snapshots(struct transfer *transfer, struct cs_error *error)
{
    CS_AUTO(missing_snapshots)
    missing = {.chunks = chunk_set_below(transfer->from->archive->head.next_chunk)};

    if (compare_snapshots(transfer, &missing, error) < 0 ||
        transfer_declare(transfer, &missing.chunks, error) < 0 || transfer_send(transfer, error) < 0)
        return -1;
    if (missing.count > 0)
        qsort(missing.items, missing.count, sizeof *missing.items, compare_ages);
    for (size_t i = 0; i < missing.count; i++)
        if (copy_snapshot(transfer, missing.items[i].name, error) < 0)
            return -1;
    return name_lost_files(transfer, error);
}

/* The receiver */

/* One that was created at the other site has keys of its own, which it can give up while it is empty. */
static int share_keys(const struct request *request, struct transaction *receiver, struct cs_error *error)
{
    const struct coldstore_archive *from = request->from->archive;
    struct coldstore_archive *to = receiver->archive;

    if (memcmp(from->keys.id, to->keys.id, sizeof to->keys.id) == 0 && from->keys.secret == to->keys.secret)
        return 0;
    if (request->only_mends || to->backend->is_append_only ||
        cache_next(to->cache, TABLE_CHUNKS, &(uint64_t){0}, NULL) ||
        cache_next(to->cache, TABLE_PAGES, &(uint64_t){0}, NULL)) {
        cs_error_set(error, CS_FAILED, 0,
                     "the two archives named %s have different keys, so neither is a copy of the other",
                     to->name);
        return cs_hint(error,
                       "let the first coldstore archive copy create it, with a token that has full rights");
    }
    to->head.keyslot = from->head.keyslot;
    if (archive_unlock(to, &to->head, error) < 0)
        return -1;
    return catalogue_rewrite(&receiver->writer, (unsigned)cs_min(catalogue_copies(to).count, 2), error);
}

/* The further copies of a chunk cross the line too. */
static void pace(void *transfer, uint64_t done, uint64_t total)
{
    (void)done;
    (void)total;
    transfer_pace(transfer);
}

static int receive(struct transfer *transfer, struct cs_error *error)
{
    struct coldstore_archive *to = transfer->to->archive;

    if (references_catch_up(to, error) < 0 ||
        (transfer->only_mends ? transfer_send : copy_snapshots)(transfer, error) < 0 ||
        copies_make(transfer->to, false, error) < 0 ||
        cache_status(transfer->from->archive->cache, error) < 0)
        return -1;
    if (to->pending.size > 0 && transfer_commit(transfer, error) < 0)
        return -1;
    to->report.sent_bytes = transfer_sent_bytes(transfer);
    return 0;
}

static int run_receiver(struct transaction *transaction, void *argument, struct cs_error *error)
{
    const struct request *request = argument;
    struct coldstore_archive *to = transaction->archive;
    CS_AUTO(transfer)
    transfer = {
        .from = request->from, .to = transaction, .rate = request->rate, .only_mends = request->only_mends};

    if (share_keys(request, transaction, error) < 0)
        return -1;
    to->changes.mended = request->only_mends;
    to->pace = pace;
    to->pace_context = &transfer;

    int result = receive(&transfer, error);

    to->pace = NULL;
    return result;
}

static int run_sender(struct transaction *transaction, void *argument, struct cs_error *error)
{
    struct request *request = argument;

    request->from = transaction;
    if (transaction_run(request->to, request->only_mends ? ACCESS_WRITE : ACCESS_ADD, run_receiver, request,
                        error) == 0)
        return 0;
    if (error->code != CS_NOT_FOUND || request->only_mends ||
        archive_create_like(request->to, &transaction->archive->head, error) < 0)
        return -1;
    return transaction_run(request->to, ACCESS_ADD, run_receiver, request, error);
}

static int run_transfer(struct coldstore_archive *from, struct request *request, struct cs_error *error)
{
    if (strcmp(from->backend->identity, request->to->backend->identity) == 0 &&
        strcmp(from->name, request->to->name) == 0)
        return cs_fail(error, CS_INVALID, "both are archive %s of the same cluster", from->name);
    if (transaction_run(from, ACCESS_RESTORE, run_sender, request, error) < 0)
        return -1;
    request->to->report.problems += from->report.problems;
    return 0;
}

struct coldstore_archive_report *coldstore_archive_copy(struct coldstore_archive *from,
                                                        struct coldstore_archive *to,
                                                        const struct coldstore_copy_options *options,
                                                        struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    struct coldstore_copy_options chosen = {0};

    if (options_adopt(&chosen, sizeof chosen, options, inner) < 0 ||
        run_transfer(from, &(struct request){.to = to, .rate = chosen.rate}, inner) < 0)
        return NULL;
    return archive_take_report(to);
}

/* The first check finds what is lost, and the second says what still is. */
struct coldstore_archive_report *coldstore_archive_check_from(struct coldstore_archive *archive,
                                                              struct coldstore_archive *copy,
                                                              struct coldstore_error *error)
{
    coldstore_problem_fn *on_problem = archive->on_problem;

    archive->on_problem = NULL;

    struct coldstore_archive_report *report = coldstore_archive_check(archive, error);
    struct coldstore_archive_report first = report ? *report : (struct coldstore_archive_report){0};

    archive->on_problem = on_problem;
    if (!report || report->problems == 0)
        return report;
    coldstore_free(report);
    if (run_transfer(copy, &(struct request){.to = archive, .only_mends = true}, INNER_ERROR(error)) < 0)
        return NULL;

    uint64_t sent_bytes = archive->report.sent_bytes;

    report = coldstore_archive_check(archive, error);
    if (report) {
        report->sent_bytes = sent_bytes;
        report->damaged_copies = cs_max(report->damaged_copies, first.damaged_copies);
        report->new_copies += first.new_copies;
        report->mended_files = first.lost_files - cs_min(first.lost_files, report->lost_files);
    }
    return report;
}
