/* The functions of store.h that change versions and uploads without moving bytes. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "gateway/index/lifecycle.h"
#include "gateway/index/uploads.h"
#include "gateway/storage/succession.h"

/* Amending a version */

struct amendment {
    struct object_name name;
    enum {
        AMEND_TAGS,
        AMEND_RETENTION,
        AMEND_HOLD,
        AMEND_RESTORE,
    } what;
    struct text tags;
    struct retention retention;
    bool bypass;
    bool hold;
    uint64_t restored; /* the version that was meant */
    int64_t restored_until_ms;
    char version_id[VERSION_ID_SIZE];
};

static int amend_version(struct transaction *transaction, const struct amendment *amendment,
                         struct found_version *found, struct object_error *error)
{
    struct object_attributes *attributes = &found->version.attributes;

    switch (amendment->what) {
    case AMEND_TAGS:
        attributes->tags = amendment->tags;
        return attributes_check(&transaction->bucket, attributes, error);
    case AMEND_RETENTION:
        return version_set_retention(transaction, found, amendment->retention, amendment->bypass, error);
    case AMEND_HOLD:
        attributes->legal_hold = amendment->hold ? HOLD_ON : HOLD_OFF;
        return 0;
    default:
        found->version.restored_until_ms = amendment->restored_until_ms;
        return found->version.id == amendment->restored
                   ? 0
                   : refuse(error, REFUSED_SLOW_DOWN, "the object has just been replaced");
    }
}

static int amend(struct transaction *transaction, void *context, struct object_error *error)
{
    struct amendment *amendment = context;
    const struct bucket_info *bucket = transaction_bucket(transaction, amendment->name.bucket, error);
    CS_AUTO(found_version) found = {0};

    if (bucket && !bucket->locking && (amendment->what == AMEND_RETENTION || amendment->what == AMEND_HOLD))
        return refuse(error, REFUSED_NO_LOCKING, "the bucket does not have Object Lock enabled");
    if (version_find(transaction, amendment->name, &found, error) < 0 ||
        amend_version(transaction, amendment, &found, error) < 0)
        return -1;
    version_update(transaction, amendment->name.key, &found);
    version_format_id(&found.version, amendment->version_id);
    return 0;
}

int object_set_tags(struct object_store *store, struct object_name name, struct text tags,
                    char version_id[VERSION_ID_SIZE], struct object_error *error)
{
    struct amendment amendment = {.name = name, .what = AMEND_TAGS, .tags = tags};
    int result = store_change(store, CLAIM_FREES, amend, &amendment, error);

    memcpy(version_id, amendment.version_id, VERSION_ID_SIZE);
    return result;
}

int object_set_retention(struct object_store *store, struct object_name name, struct retention retention,
                         bool bypass, struct object_error *error)
{
    struct amendment amendment = {
        .name = name, .what = AMEND_RETENTION, .retention = retention, .bypass = bypass};

    return store_change(store, CLAIM_FREES, amend, &amendment, error);
}

int object_set_legal_hold(struct object_store *store, struct object_name name, bool on,
                          struct object_error *error)
{
    return store_change(store, CLAIM_FREES, amend,
                        &(struct amendment){.name = name, .what = AMEND_HOLD, .hold = on}, error);
}

/* Restoring */

enum restore_need {
    RESTORE_NEEDS_NOTHING,
    RESTORE_NEEDS_MORE_TIME,
    RESTORE_NEEDS_COPIES,
};

/* Returns what it needs. If that is copies, the restorer has it. */
static int prepare_restore(struct ownership *ownership, struct amendment *amendment, uint32_t days,
                           struct object_error *error)
{
    CS_AUTO(transaction) transaction = ownership_read(ownership);
    CS_AUTO(found_version) found = {0};
    CS_AUTO(slice_list) slices = {0};
    const struct version *version = &found.version;

    if (transaction_check(&transaction, version_find(&transaction, amendment->name, &found, error), error) <
        0)
        return -1;
    if (!version_is_cold(version))
        return refuse(error, REFUSED_OBJECT_STATE, "the object's storage class needs no restore");
    if (restorer_is_restoring(ownership->restorer, version->id))
        return refuse(error, REFUSED_RESTORING, "the object is being restored already");
    amendment->restored = version->id;
    amendment->restored_until_ms = days_after(&transaction, transaction.now_ms, days);
    if (amendment->restored_until_ms == version->restored_until_ms)
        return RESTORE_NEEDS_NOTHING;
    contents_resolve(transaction.view, version, (struct cs_range){0, version->size}, &slices);
    if (transaction_check(&transaction, 0, error) < 0)
        return -1;
    if (version->restored_until_ms > transaction.now_ms) {
        restorer_prolong(ownership->restorer, &slices, amendment->restored_until_ms);
        return RESTORE_NEEDS_MORE_TIME;
    }
    return restorer_add(ownership->restorer, version->id, &slices, amendment->restored_until_ms, error) < 0
               ? -1
               : RESTORE_NEEDS_COPIES;
}

int object_restore(struct object_store *store, struct object_name name, uint32_t days,
                   struct object_error *error)
{
    SCOPED_OWNERSHIP struct ownership *ownership = store_enter(store, error);
    struct amendment amendment = {.name = name, .what = AMEND_RESTORE};
    struct change change = {.claim = CLAIM_FREES, .decide = amend, .context = &amendment};
    struct lookup lookup;

    if (!ownership)
        return -1;
    if (days == 0)
        return refuse(error, REFUSED_INVALID, "an object is restored for at least one day");
    packs_begin_lookup(&ownership->packs, &lookup);

    int need = prepare_restore(ownership, &amendment, days, error);

    packs_end_lookup(&ownership->packs, &lookup);
    if (need <= RESTORE_NEEDS_NOTHING)
        return need;

    int result = committer_change(ownership->committer, &change, ownership_deadline(ownership), error);

    if (need == RESTORE_NEEDS_COPIES)
        restorer_decide(ownership->restorer, amendment.restored, result == 0);
    return result < 0 ? -1 : need == RESTORE_NEEDS_COPIES;
}

/* Deleting */

struct deletions {
    uint64_t bucket;
    struct deletion *items;
    size_t count;
    bool bypass;
    size_t done;
};

/* The pieces of very large objects may fill a commit before all are done. */
static int delete_some(struct transaction *transaction, void *context, struct object_error *error)
{
    struct deletions *deletions = context;
    size_t start = view_changed_bytes(transaction->view);

    if (!transaction_bucket(transaction, deletions->bucket, error))
        return -1;
    for (deletions->done = 0;
         deletions->done < deletions->count && view_changed_bytes(transaction->view) - start < CS_MIB;)
        version_delete(transaction, &deletions->items[deletions->done++], deletions->bypass);
    return 0;
}

int objects_delete(struct object_store *store, uint64_t bucket, struct deletion *deletions, size_t count,
                   bool bypass, struct object_error *error)
{
    struct deletions rest = {.bucket = bucket, .items = deletions, .count = count, .bypass = bypass};

    if (count > DELETIONS_MAX)
        return refuse(error, REFUSED_INVALID, "%d objects can be deleted at once", DELETIONS_MAX);
    for (; rest.count > 0; rest.items += rest.done, rest.count -= rest.done) {
        if (store_change(store, CLAIM_FREES, delete_some, &rest, error) < 0) {
            if (rest.count < count && error->refusal == REFUSED_NOT_OWNER)
                error->refusal = REFUSED_SLOW_DOWN;
            return -1;
        }
    }
    return 0;
}

/* Uploads */

struct beginning {
    uint64_t bucket;
    const char *key;
    struct version upload;
};

static int begin_upload(struct transaction *transaction, void *context, struct object_error *error)
{
    struct beginning *beginning = context;

    return uploads_begin(transaction, beginning->bucket, beginning->key, &beginning->upload, error);
}

int upload_create(struct object_store *store, uint64_t bucket, const char *key,
                  const struct object_attributes *attributes, const struct object_checksum *checksum,
                  char upload_id[UPLOAD_ID_SIZE], struct object_error *error)
{
    struct beginning beginning = {bucket, key, {.attributes = *attributes}};

    if (checksum)
        beginning.upload.checksum = *checksum;
    if (store_change(store, CLAIM_GROWS, begin_upload, &beginning, error) < 0)
        return -1;
    id_format(beginning.upload.id, upload_id);
    return 0;
}

struct inquiry {
    struct upload_name name;
    struct version upload;
    uint32_t after;
    size_t most;
    struct part_info *parts;
    size_t count;
};

static void inquiry_clear(struct inquiry *inquiry)
{
    version_clear(&inquiry->upload);
    free(inquiry->parts);
}

static int inquire(struct transaction *transaction, void *context, struct object_error *error)
{
    struct inquiry *inquiry = context;

    if (uploads_find(transaction, inquiry->name, &inquiry->upload, error) < 0)
        return -1;
    if (inquiry->most > 0)
        parts_list(transaction->view, inquiry->upload.id, inquiry->after, inquiry->most, &inquiry->parts,
                   &inquiry->count);
    return 0;
}

int upload_find(struct object_store *store, struct upload_name name, struct upload_info *info,
                struct object_error *error)
{
    CS_AUTO(inquiry) inquiry = {.name = name};

    *info = (struct upload_info){0};
    if (store_read(store, inquire, &inquiry, error) < 0)
        return -1;
    id_format(inquiry.upload.id, info->upload_id);
    info->initiated_ms = inquiry.upload.modified_ms;
    info->checksum = inquiry.upload.checksum;
    info->attributes = attributes_copy(&inquiry.upload.attributes);
    return 0;
}

int upload_parts(struct object_store *store, struct upload_name name, uint32_t after, size_t most,
                 struct part_info **parts, size_t *count, struct object_error *error)
{
    CS_AUTO(inquiry) inquiry = {.name = name, .after = after, .most = most};

    *parts = NULL;
    *count = 0;
    if (store_read(store, inquire, &inquiry, error) < 0)
        return -1;
    *parts = inquiry.parts;
    *count = inquiry.count;
    inquiry.parts = NULL;
    return 0;
}

static int abort_upload(struct transaction *transaction, void *context, struct object_error *error)
{
    const struct upload_name *name = context;
    CS_AUTO(version) upload = {0};

    if (uploads_find(transaction, *name, &upload, error) < 0)
        return -1;
    uploads_remove(transaction, name->key, upload.id);
    return 0;
}

int upload_abort(struct object_store *store, struct upload_name name, struct object_error *error)
{
    return store_change(store, CLAIM_FREES, abort_upload, &name, error);
}

struct ending {
    struct upload_name name;
    const struct completion *completion;
    struct object_info *info;
};

static int complete_upload(struct transaction *transaction, void *context, struct object_error *error)
{
    const struct ending *ending = context;
    CS_AUTO(found_version) found = {0};
    int result = uploads_complete(transaction, ending->name, ending->completion, &found.version, error);

    if (result > 0)
        version_find(transaction, (struct object_name){ending->name.bucket, ending->name.key, NULL}, &found,
                     error);
    if (result < 0)
        return -1;
    object_info_clear(ending->info);
    version_describe(&found.version, true, ending->info);
    lifecycle_describe(transaction, ending->name.key, &found.version, ending->info);
    return 0;
}

int upload_complete(struct object_store *store, struct upload_name name, const struct completion *completion,
                    struct object_info *info, struct object_error *error)
{
    *info = (struct object_info){0};
    if (store_change(store, CLAIM_FREES, complete_upload, &(struct ending){name, completion, info}, error) ==
        0)
        return 0;
    object_info_clear(info);
    return -1;
}
