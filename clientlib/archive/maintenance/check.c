/* Reads every copy of everything, mends what it can, and names the files that are lost.
 *
 * A copy that cannot be read now may be on a disk that comes back, or behind an error that passes. So its
 * address is forgotten only when its volume is retired, and a chunk is only marked as lost, which the next
 * check may undo. A copy that reads wrong is forgotten if another has been read right.
 *
 * So that it does not keep a put waiting, it reads a large archive as a reader, and changes nothing. Then it
 * takes the lease, and reads again only what was not right, or has changed meanwhile. */
#include "clientlib/archive/backend/wake.h"
#include "clientlib/archive/catalogue/replay.h"
#include "clientlib/archive/catalogue/transaction.h"
#include "clientlib/archive/maintenance/verified.h"
#include "clientlib/archive/packs/fetch.h"
#include "clientlib/archive/packs/loader.h"
#include "clientlib/archive/redundancy/copies.h"
#include "clientlib/archive/tree/chunk_set.h"
#include "clientlib/archive/tree/reference_counts.h"
#include "clientlib/archive/tree/tree.h"

enum {
    PIECES_AT_ONCE = 4096,
    READER_PASSES_MAX = 3, /* each reads what the puts have added during the last */
    SHORT_CHECK_SHARE = 8, /* of a first volume: so little is read under the lease */
};

/* What lasts from one transaction of a check to the next. */
struct request {
    struct verified verified;
    uint64_t unverified_bytes; /* as the last transaction found them */
    uint64_t next_chunk;       /* at that time */
    bool may_put_off;          /* the writer may leave a long check to a reader */
    bool is_put_off;
};

struct check {
    struct transaction *transaction;
    struct coldstore_archive *archive;
    struct verified *verified;  /* for a reader to add to; NULL for a writer */
    struct chunk_set skipped;   /* have been verified before */
    struct chunk_set whole;     /* have been decoded and hashed */
    struct chunk_set confirmed; /* of those with several copies: it is known which ones are right */
    uint64_t done_bytes;
    uint64_t total_bytes;
};

static void check_clear(struct check *check)
{
    chunk_set_clear(&check->skipped);
    chunk_set_clear(&check->whole);
    chunk_set_clear(&check->confirmed);
}

static void advance(struct check *check, uint64_t bytes)
{
    check->done_bytes += bytes;
    archive_progress(check->archive, check->done_bytes, check->total_bytes);
}

static int check_log(struct transaction *transaction, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;
    struct copy_set copies = catalogue_copies(archive);
    size_t whole = 0;

    cache_examine(archive->cache);
    for (size_t i = 0; i < copies.count; i++)
        whole += catalogue_copy_is_whole(
            archive,
            volumes_catalogue(&archive->volumes, copies.volumes[i]->generation, copies.volumes[i]->number));
    archive->report.damaged_copies += copies.count - whole;
    if (whole == archive->head.policy.most ||
        catalogue_rewrite(&transaction->writer, (unsigned)whole + 1, error) == 0)
        return 0;
    if (error->code != CS_FULL || transaction->writer.in_doubt)
        return -1;
    if (whole < 2)
        archive_report_problem(archive, CS_FULL, "", "",
                               "the catalogue lacks a second copy, since no disk takes one");
    return 0;
}

static void settle_chunk(struct check *check, const struct chunk *chunk, bool lost)
{
    struct chunk changed = *chunk;

    changed.lost = lost;
    if (!lost)
        chunk_set_add(&check->whole, chunk->number);
    if (lost != chunk->lost && !check->verified)
        archive_record_addresses(check->archive, &changed);
}

static void list_copies(struct check *check)
{
    CS_AUTO(scan) scan = {.kind = RECORD_CHUNK};
    const struct chunk *chunk = &scan.record.chunk;

    while (catalogue_next(check->archive->cache, &scan)) {
        if (chunk_set_has(&check->skipped, chunk->number)) {
            settle_chunk(check, chunk, false);
            continue;
        }
        for (unsigned i = 0; i < chunk->address_count; i++)
            worklist_add(check->archive, chunk, chunk->addresses[i].volume);
        check->total_bytes += (chunk->address_count + 1) * (uint64_t)chunk->stored;
    }
}

struct digests {
    const struct fetch_batch *batch;
    struct digest *items;
};

static void digest_one(void *context, size_t index, unsigned worker)
{
    const struct digests *digests = context;
    const struct fetch *fetch = &digests->batch->fetches[index];

    (void)worker;
    if (fetch->blob && fetch->chunk->address_count > 1)
        digests->items[index] = digest_of(fetch->blob, fetch->chunk->stored);
}

/* Only one copy of a chunk will be decoded. The others stay on the worklist, with digests to compare it with.
 */
static void note_copies(struct coldstore_archive *archive, const struct fetch_batch *batch, uint32_t volume)
{
    CS_FREED struct digest *digests = cs_alloc(batch->count, sizeof *digests);

    parallel_for(batch->count, digest_one, &(struct digests){batch, digests});
    for (size_t i = 0; i < batch->count; i++) {
        if (!batch->fetches[i].blob)
            archive->report.damaged_copies++;
        else if (batch->chunks[i].address_count > 1)
            worklist_set_digest(archive, &batch->chunks[i], volume, &digests[i]);
        else
            worklist_remove(archive, &batch->chunks[i], volume);
    }
}

static int read_volume(struct check *check, uint32_t volume, struct cs_error *error)
{
    for (uint64_t after = 0;;) {
        CS_AUTO(fetch_batch) batch = {0};

        if (!worklist_take(check->archive, volume, &after, &batch))
            return 0;
        if (fetch_blobs(&check->transaction->packer, batch.fetches, batch.count, error) < 0)
            return -1;
        note_copies(check->archive, &batch, volume);
        advance(check, batch.bytes);
    }
}

static bool was_unreadable(const struct volume *volume, const struct chunk *chunk)
{
    for (unsigned i = 0; volume && i < chunk->address_count; i++)
        if (chunk->addresses[i].volume == volume->number &&
            volume_is_damaged_at(volume, chunk->addresses[i].offset, chunk->stored))
            return true;
    return false;
}

/* What is still on the worklist is wrong, unreadable, or of a chunk that is lost. */
static int forget_bad_copies(struct check *check, uint32_t number, struct cs_error *error)
{
    const struct volume *volume = volumes_data(&check->archive->volumes, number);
    bool emptied = !volume;

    for (uint64_t after = 0; !volume || volume->at.readable;) {
        CS_AUTO(fetch_batch) batch = {0};

        if (!worklist_take(check->archive, number, &after, &batch))
            break;
        for (size_t i = 0; i < batch.count; i++) {
            if (chunk_set_has(&check->confirmed, batch.chunks[i].number) &&
                !was_unreadable(volume, &batch.chunks[i]))
                copies_forget(check->archive, &batch.chunks[i], number);
            else
                emptied = false;
        }
        if (catalogue_commit_if_due(&check->transaction->writer, error) < 0)
            return -1;
    }
    if (emptied)
        archive_record(check->archive, &(struct record){.kind = RECORD_VOLUME_GONE, .usage.volume = number});
    return 0;
}

/* Returns how many are right. */
static unsigned compare_copies(struct check *check, const struct piece *piece)
{
    const struct chunk *chunk = &piece->chunk;
    struct digest right = digest_of(piece->blob, chunk->stored);
    struct digest found;
    unsigned count = 0;

    for (const struct blob_address *address = chunk->addresses;
         address < chunk->addresses + chunk->address_count; address++) {
        if (!worklist_digest(check->archive, chunk, address->volume, &found))
            continue;
        if (digest_equal(&found, &right)) {
            worklist_remove(check->archive, chunk, address->volume);
            chunk_set_add(&check->confirmed, chunk->number);
            count++;
        } else {
            check->archive->report.damaged_copies++;
        }
    }
    return count;
}

static void judge_piece(struct check *check, struct piece *piece)
{
    const struct chunk *chunk = &piece->chunk;
    unsigned right = !piece->data ? 0 : chunk->address_count > 1 ? compare_copies(check, piece) : 1;

    settle_chunk(check, chunk, !piece->data);
    if (check->verified && piece->data && right == chunk->address_count)
        verified_add(check->verified, chunk);
    check->done_bytes += chunk->stored;
    loader_release(piece);
}

static bool next_to_decode(struct check *check, uint64_t *number)
{
    while (cache_next(check->archive->cache, TABLE_CHUNKS, number, NULL))
        if (!chunk_set_has(&check->skipped, *number))
            return true;
    return false;
}

/* Decodes and hashes every chunk, as a restore would. */
static int check_contents(struct check *check, struct cs_error *error)
{
    CS_FREED struct piece **pieces = cs_alloc(PIECES_AT_ONCE, sizeof(struct piece *));
    CS_AUTO(loader) loader;

    loader_init(&loader, &check->transaction->packer, &check->transaction->damage);
    loader.keeps_blobs = true;
    for (uint64_t number = 0;;) {
        size_t count = 0;

        while (count < PIECES_AT_ONCE && !loader_is_full(&loader) && next_to_decode(check, &number) &&
               (pieces[count] = loader_want(&loader, number)))
            count++;
        if (count == 0)
            return 0;
        if (loader_run(&loader, error) < 0)
            return -1;
        for (size_t i = 0; i < count; i++)
            judge_piece(check, pieces[i]);
        advance(check, 0);
        if (!check->verified && catalogue_commit_if_due(&check->transaction->writer, error) < 0)
            return -1;
    }
}

static int read_volumes(struct check *check, struct cs_error *error)
{
    struct coldstore_archive *archive = check->archive;
    CS_AUTO(wake_list) wake = {0};

    foreach (const struct volume *volume, IN_POINTERS(archive->volumes.all, archive->volumes.data.count))
        if (worklist_has_any(archive, volume->number))
            wake_list_add(&wake, volume, volume->at.size);
    for (uint64_t volume = 0; cache_next(archive->cache, TABLE_VOLUMES, &volume, NULL);) {
        wake_list_reach(&wake, archive->backend, volumes_data(&archive->volumes, (uint32_t)volume));
        if (read_volume(check, (uint32_t)volume, error) < 0)
            return -1;
    }
    return 0;
}

static int check_copies(struct check *check, struct cs_error *error)
{
    struct cache *cache = check->archive->cache;

    list_copies(check);
    if (read_volumes(check, error) < 0 || check_contents(check, error) < 0)
        return -1;
    damage_forget(&check->transaction->damage);
    for (uint64_t volume = 0; cache_next(cache, TABLE_VOLUMES, &volume, NULL);)
        if (forget_bad_copies(check, (uint32_t)volume, error) < 0)
            return -1;
    cache_empty(cache, TABLE_SCRATCH);
    return 0;
}

/* A volume that is not sound is deleted once nothing needs it, which lets the cluster's health recover. */
static int retire_unsound(struct transaction *transaction, struct cs_error *error)
{
    const struct volume_set *volumes = &transaction->archive->volumes;
    CS_AUTO(scan) scan = {.kind = RECORD_CHUNK};
    const struct chunk *chunk = &scan.record.chunk;

    while (catalogue_next(transaction->archive->cache, &scan))
        for (unsigned i = 0; i < chunk->address_count; i++) {
            const struct volume *volume = volumes_data(volumes, chunk->addresses[i].volume);

            if (volume && !volume->at.sound)
                worklist_add(transaction->archive, chunk, volume->number);
        }

    CS_AUTO(chunk_set)
    listed = chunk_set_below(volumes->data.count ? volumes->all[volumes->data.count - 1]->number + 1 : 0);

    for (size_t i = 0; i < volumes->data.count; i++)
        if (!volumes->all[i]->at.sound && volumes->all[i]->recorded) {
            chunk_set_add(&listed, volumes->all[i]->number);
            volumes->all[i]->draining = true;
        }
    for (uint64_t number = 0; (number = chunk_set_next(&listed, number));)
        if (copies_retire(transaction, volumes_data(volumes, (uint32_t)number), error) < 0)
            return -1;
    return 0;
}

static bool is_lost(const struct check *check, struct cs_reader runs)
{
    for (struct run run; take_run(&runs, &run);)
        for (uint64_t i = 0; run.first && i < run.count; i++)
            if (!chunk_set_has(&check->whole, run.first + i))
                return true;
    return false;
}

static int name_lost_files(struct check *check, const struct snapshot *snapshot, struct cs_error *error)
{
    struct coldstore_archive *archive = check->archive;
    CS_AUTO(tree_reader) tree = {.archive = archive, .pages = snapshot->pages};
    int more;

    while ((more = tree_next(&tree, error)) > 0)
        if (is_lost(check, tree.entry.runs))
            archive_report_problem(archive, CS_DAMAGED, snapshot->name, (const char *)tree.path.bytes,
                                   "lost, since no copy of a part of it can be read");
    archive->report.files += snapshot->files;
    archive->report.bytes += snapshot->bytes;
    return more;
}

static struct check check_begin(struct transaction *transaction, struct request *request)
{
    uint64_t end = transaction->archive->head.next_chunk;
    struct check check = {.transaction = transaction,
                          .archive = transaction->archive,
                          .skipped = chunk_set_below(end),
                          .whole = chunk_set_below(end),
                          .confirmed = chunk_set_below(end)};

    request->unverified_bytes = verified_select(&request->verified, check.archive, &check.skipped);
    return check;
}

static bool is_long(const struct coldstore_archive *archive, const struct request *request)
{
    return request->unverified_bytes > archive->backend->first_volume / SHORT_CHECK_SHARE;
}

/* What it cannot read may have been moved by a gc, so it leaves the judging to the writer. */
static int run_reader(struct transaction *transaction, void *argument, struct cs_error *error)
{
    struct request *request = argument;
    CS_AUTO(check) check = check_begin(transaction, request);

    request->is_put_off =
        is_long(check.archive, request) && check.archive->head.next_chunk != request->next_chunk;
    request->next_chunk = check.archive->head.next_chunk;
    if (!request->is_put_off)
        return 0;
    check.verified = &request->verified;
    check.archive->fetch_moved = NULL; /* another copy says nothing of this one */
    list_copies(&check);

    int result = read_volumes(&check, error) < 0 ? -1 : check_contents(&check, error);

    damage_drop_notes(&transaction->damage);
    return result;
}

static int run_check(struct transaction *transaction, void *argument, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;
    struct request *request = argument;
    CS_AUTO(check) check = check_begin(transaction, request);
    CS_AUTO(scan) scan = {.kind = RECORD_SNAPSHOT};

    request->is_put_off = request->may_put_off && is_long(archive, request);
    if (request->is_put_off)
        return 0;
    if (check_log(transaction, error) < 0 || check_copies(&check, error) < 0 ||
        references_recount(archive, error) < 0 || copies_make(transaction, true, error) < 0 ||
        retire_unsound(transaction, error) < 0 || catalogue_commit(&transaction->writer, error) < 0)
        return -1;
    while (catalogue_next(archive->cache, &scan))
        if (name_lost_files(&check, &scan.record.snapshot, error) < 0)
            return -1;
    return 0;
}

/* Having read so much, it waits for a put that has begun meanwhile. */
static struct coldstore_archive_report *check_in_turns(struct coldstore_archive *archive,
                                                       struct request *request, struct cs_error *error)
{
    bool waits = archive->waits;

    for (unsigned pass = 0; pass < READER_PASSES_MAX && request->is_put_off; pass++)
        if (transaction_run(archive, ACCESS_READ, run_reader, request, error) < 0)
            return NULL;
    request->may_put_off = false;
    archive->waits = true;

    struct coldstore_archive_report *report =
        transaction_report(archive, ACCESS_WRITE, run_check, request, error);

    archive->waits = waits;
    return report;
}

static struct coldstore_archive_report *check_archive(struct coldstore_archive *archive, enum access access,
                                                      struct cs_error *error)
{
    struct request request = {.may_put_off = true};
    struct coldstore_archive_report *report = transaction_report(archive, access, run_check, &request, error);

    if (report && request.is_put_off) {
        coldstore_free(report);
        report = check_in_turns(archive, &request, error);
    }
    verified_clear(&request.verified);
    return report;
}

struct coldstore_archive_report *coldstore_archive_check(struct coldstore_archive *archive,
                                                         struct coldstore_error *error)
{
    return check_archive(archive, ACCESS_REPAIR, INNER_ERROR(error));
}

struct coldstore_archive_report *coldstore_archive_accept(struct coldstore_archive *archive,
                                                          struct coldstore_error *error)
{
    return check_archive(archive, ACCESS_ACCEPT, INNER_ERROR(error));
}
