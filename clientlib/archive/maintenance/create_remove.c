/* Creates and deletes archives, and locks and removes snapshots. */
#include <math.h>
#include <time.h>

#include "clientlib/archive/catalogue/freshness.h"
#include "clientlib/archive/catalogue/transaction.h"
#include "clientlib/archive/maintenance/create.h"
#include "clientlib/archive/maintenance/gc.h"
#include "clientlib/cluster.h"
#include "common/base/memory.h"
#include "common/base/quote.h"

static int choose(const char *what, const char *word, const char *yes, const char *no, bool *choice,
                  struct cs_error *error)
{
    if (word && strcmp(word, yes) != 0 && strcmp(word, no) != 0)
        return cs_fail(error, CS_INVALID, "the %s must be %s or %s, not %s", what, yes, no,
                       cs_quote(word).text);
    *choice = word ? strcmp(word, yes) == 0 : *choice;
    return 0;
}

static int32_t thousandths(double value)
{
    return fabs(value) < 1e6 ? (int32_t)lround(1000 * value) : INT32_MAX;
}

static int read_layout(struct backend *backend, const struct coldstore_archive_layout *layout,
                       struct policy *policy, struct cs_error *error)
{
    bool parity = false;

    if ((!layout->redundancy && backend->ops->offers_parity(backend, &parity, error) < 0) ||
        choose("redundancy", layout->redundancy, "parity", "copies", &parity, error) < 0)
        return -1;
    *policy = policy_default(parity);
    if (choose("weight", layout->weight, "bytes", "files", &policy->by_bytes, error) < 0)
        return -1;
    if (layout->most_copies) {
        policy->most = layout->most_copies;
        policy->a = thousandths(layout->a);
        policy->b = thousandths(layout->b);
    }
    if (!policy_is_sound(policy))
        return cs_fail(error, CS_INVALID,
                       "a must be from -100 to 100, b from 0 to 100, and the most copies 2 to %d",
                       COPIES_MAX);
    return 0;
}

struct creation {
    struct policy policy;
    const struct keyslot *keyslot; /* or NULL for a new key */
};

static int run_create(struct transaction *transaction, void *argument, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;
    const struct creation *creation = argument;
    struct head *head = &archive->head;

    *head = (struct head){.archive = cs_id_random(), .policy = creation->policy, .next_chunk = 1};
    if (creation->keyslot)
        head->keyslot = *creation->keyslot;
    if ((!creation->keyslot && keyslot_make(&head->keyslot, archive->password, error) < 0) ||
        archive_unlock(archive, head, error) < 0)
        return -1;
    if (catalogue_rewrite(&transaction->writer, 2, error) < 0) {
        if (error->code == CS_FULL || error->code == CS_INVALID)
            cs_error_advise(error, head->policy.parity
                                       ? "add disks, or use --redundancy copies"
                                       : "an archive needs room on two disks: see coldstore disk list");
        return -1;
    }
    archive->irreversible = true;
    if (packer_prepare(&transaction->packer, error) < 0)
        return error->code == CS_FULL ? 0 : -1;
    return catalogue_commit(&transaction->writer, error);
}

int coldstore_archive_create(struct coldstore_archive *archive, const struct coldstore_archive_layout *layout,
                             struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    struct coldstore_archive_layout chosen = {0};
    struct policy policy;

    if (options_adopt(&chosen, sizeof chosen, layout, inner) < 0 ||
        read_layout(archive->backend, &chosen, &policy, inner) < 0)
        return -1;
    return transaction_run(archive, ACCESS_CREATE, run_create, &(struct creation){.policy = policy}, inner);
}

int archive_create_like(struct coldstore_archive *archive, const struct head *original,
                        struct cs_error *error)
{
    struct creation creation = {original->policy, &original->keyslot};
    bool parity;

    if (archive->backend->ops->offers_parity(archive->backend, &parity, error) < 0)
        return -1;
    if (creation.policy.parity && !parity)
        creation.policy = policy_default(false);
    return transaction_run(archive, ACCESS_CREATE, run_create, &creation, error);
}

/* With no snapshots a gc deletes every data volume, so what a kill leaves is an empty archive. */
static int run_delete(struct transaction *transaction, void *argument, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;
    struct volume_set *volumes = &archive->volumes;

    (void)argument;
    if (cache_next(archive->cache, TABLE_SNAPSHOTS, &(uint64_t){0}, NULL)) {
        cs_error_set(error, CS_BUSY, 0, "archive %s still has snapshots", archive->name);
        return cs_hint(error, "remove each with coldstore archive rm %s SNAPSHOT", archive->name);
    }
    if (gc_run(transaction, NULL, error) < 0)
        return -1;
    archive->irreversible = true;
    while (volumes->count > 0)
        if (volumes_remove(volumes, archive->backend, volumes->all[0], error) < 0)
            return -1;
    note_encode((struct note){0}, archive->epoch, transaction->writer.note);
    catalogue_empty(archive->cache);
    cache_commit(archive->cache);
    return 0;
}

int coldstore_archive_delete(struct coldstore_archive *archive, struct coldstore_error *error)
{
    return transaction_run(archive, ACCESS_WRITE, run_delete, NULL, INNER_ERROR(error));
}

struct change {
    const char *snapshot;
    uint64_t until;
};

static int refuse_locked(const struct snapshot *snapshot, const char *hint, struct cs_error *error)
{
    time_t until = (time_t)snapshot->locked_until;
    struct tm parts = {0};
    char text[64];

    gmtime_r(&until, &parts);
    strftime(text, sizeof text, "%Y-%m-%d %H:%M:%S UTC", &parts);
    cs_error_set(error, CS_DENIED, 0, "snapshot %s is locked until %s", snapshot->name, text);
    return cs_hint(error, "%s", hint);
}

static int commit_snapshot(struct transaction *transaction, const struct record *record,
                           struct cs_error *error)
{
    archive_record(transaction->archive, record);
    transaction->archive->irreversible = cache_status(transaction->archive->cache, error) == 0;
    return catalogue_commit(&transaction->writer, error);
}

static int run_lock(struct transaction *transaction, void *argument, struct cs_error *error)
{
    const struct change *change = argument;
    struct record record = {.kind = RECORD_SNAPSHOT};
    CS_AUTO(buffer) bytes = {0};

    if (archive_snapshot(transaction->archive, change->snapshot, &record.snapshot, &bytes, error) < 0)
        return -1;
    if (change->until < record.snapshot.locked_until)
        return refuse_locked(&record.snapshot, "a lock can only be made longer", error);
    record.snapshot.locked_until = change->until;
    return commit_snapshot(transaction, &record, error);
}

int coldstore_archive_lock(struct coldstore_archive *archive, const char *snapshot, uint64_t until,
                           struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);

    if (archive_check_time(until, inner) < 0)
        return -1;
    return transaction_run(archive, ACCESS_ADD, run_lock, &(struct change){snapshot, until}, inner);
}

static int run_remove(struct transaction *transaction, void *argument, struct cs_error *error)
{
    const struct change *change = argument;
    struct record record = {.kind = RECORD_SNAPSHOT_GONE};
    CS_AUTO(buffer) bytes = {0};

    if (archive_snapshot(transaction->archive, change->snapshot, &record.snapshot, &bytes, error) < 0)
        return -1;
    /* A script that keeps a snapshot named "latest" must not lose another when that one is absent. */
    if (strcmp(record.snapshot.name, change->snapshot) != 0) {
        cs_error_set(error, CS_NOT_FOUND, 0, "archive %s has no snapshot %s", transaction->archive->name,
                     change->snapshot);
        return cs_hint(error, "to remove the newest, give its own name: %s", record.snapshot.name);
    }
    if (record.snapshot.locked_until > (uint64_t)time(NULL))
        return refuse_locked(&record.snapshot, "it can be removed after that", error);
    return commit_snapshot(transaction, &record, error);
}

int coldstore_archive_remove(struct coldstore_archive *archive, const char *snapshot,
                             struct coldstore_error *error)
{
    return transaction_run(archive, ACCESS_WRITE, run_remove, &(struct change){.snapshot = snapshot},
                           INNER_ERROR(error));
}
