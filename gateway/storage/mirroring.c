#include "gateway/storage/mirroring.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "gateway/index/buckets.h"
#include "gateway/index/versions.h"
#include "gateway/storage/succession.h"

enum {
    SETTLED_AT_ONCE = 1000
};

/* Each step takes of this what it needs. */
struct request {
    uint64_t bucket;
    void (*step)(struct transaction *transaction, struct request *request);
    struct text settings;
    bool outcome;
    backlog_visitor *visit;
    void *context;
    const char *key;
    struct backlog_entry *found;
    const struct backlog_entry *given;
    struct pending_keys sent;
};

static int take_step(struct transaction *transaction, void *context, struct object_error *error)
{
    struct request *request = context;

    if (!transaction_bucket(transaction, request->bucket, error))
        return -1;
    request->step(transaction, request);
    return 0;
}

/* Beginning and ending */

static int begin(struct transaction *transaction, void *context, struct object_error *error)
{
    const struct request *request = context;

    if (!transaction_bucket(transaction, request->bucket, error) ||
        buckets_set_document(transaction, DOCUMENT_MIRROR, request->settings, error) < 0)
        return -1;
    backlog_begin_filling(transaction);
    return 0;
}

int mirroring_begin(struct object_store *store, uint64_t bucket, struct text settings,
                    struct object_error *error)
{
    return store_change(store, CLAIM_FREES, begin, &(struct request){bucket, .settings = settings}, error);
}

static void discard(struct transaction *transaction, struct request *request)
{
    request->outcome = backlog_discard(transaction);
}

/* The settings go first, so that no mirror is ever left with a part of its backlog. */
int mirroring_end(struct object_store *store, uint64_t bucket, struct object_error *error)
{
    struct request request = {bucket, .step = discard};
    int result = bucket_set_document(store, bucket, DOCUMENT_MIRROR, (struct text){0}, error);

    while (result == 0 && !request.outcome)
        result = store_change(store, CLAIM_FREES, take_step, &request, error);
    return result;
}

static void ask_if_filling(struct transaction *transaction, struct request *request)
{
    request->outcome = backlog_is_filling(transaction);
}

static void fill(struct transaction *transaction, struct request *request)
{
    (void)request;
    backlog_fill(transaction);
}

int mirroring_fill(struct object_store *store, uint64_t bucket, struct object_error *error)
{
    struct request question = {bucket, .step = ask_if_filling};

    if (store_read(store, take_step, &question, error) < 0 ||
        (question.outcome &&
         store_change(store, CLAIM_GROWS, take_step, &(struct request){bucket, .step = fill}, error) < 0))
        return -1;
    return question.outcome;
}

/* Choosing */

static void visit_all(struct transaction *transaction, struct request *request)
{
    backlog_visit(transaction, request->visit, request->context);
    backlog_visit_unfilled(transaction, request->visit, request->context);
}

int mirroring_visit(struct object_store *store, uint64_t bucket, backlog_visitor *visit, void *context,
                    struct object_error *error)
{
    return store_read(store, take_step,
                      &(struct request){bucket, visit_all, .visit = visit, .context = context}, error);
}

struct choice {
    struct packs *packs;
    struct transaction *transaction;
    backlog_filter *wanted;
    void *context;
    size_t most;
    struct pending_keys *chosen;
};

static int compare_places(const void *first, const void *second)
{
    const struct pending_key *a = first;
    const struct pending_key *b = second;
    const uint64_t ranks[][2] = {
        {a->is_asleep, b->is_asleep}, {a->disk, b->disk}, {a->pack, b->pack}, {a->offset, b->offset}};

    for (size_t i = 0; i < CS_COUNT(ranks); i++)
        if (ranks[i][0] != ranks[i][1])
            return ranks[i][0] < ranks[i][1] ? -1 : 1;
    return 0;
}

static void keep_first(struct pending_keys *keys, size_t most)
{
    if (keys->count > 0)
        qsort(keys->items, keys->count, sizeof *keys->items, compare_places);
    while (keys->count > most)
        free(keys->items[--keys->count].key);
}

void pending_keys_clear(struct pending_keys *keys)
{
    while (keys->count > 0)
        free(keys->items[--keys->count].key);
    free(keys->items);
    keys->items = NULL;
}

static void locate(const struct choice *choice, struct pending_key *pending)
{
    struct transaction *transaction = choice->transaction;
    struct object_name name = {transaction->bucket.id, pending->key, NULL};
    CS_AUTO(found_version) found = {0};
    CS_AUTO(slice_list) slices = {0};
    struct object_error error;
    struct pack_volume volume;

    if (version_find(transaction, name, &found, &error) == 0 && found.version.size > 0)
        contents_resolve(transaction->view, &found.version, (struct cs_range){0, 1}, &slices);
    if (slices.count == 0 ||
        !packs_locate(choice->packs, slices.items->piece.pack, &volume, &pending->is_asleep))
        return;
    pending->disk = volume.disks.disks[0];
    pending->pack = slices.items->piece.pack;
    pending->offset = slices.items->piece.offset;
}

static void consider(void *context, const struct backlog_entry *entry)
{
    const struct choice *choice = context;
    struct pending_keys *chosen = choice->chosen;

    if (!choice->wanted(choice->context, entry))
        return;
    if (!chosen->items) {
        packs_refresh_power(choice->packs, choice->packs->backend->second_ms);
        chosen->items = cs_resize(NULL, 2 * choice->most, sizeof *chosen->items);
    }
    chosen->items[chosen->count] =
        (struct pending_key){cs_strdup(entry->key), entry->stamp, .chosen_ms = choice->transaction->now_ms};
    locate(choice, &chosen->items[chosen->count++]);
    if (chosen->count == 2 * choice->most)
        keep_first(chosen, choice->most);
}

int mirroring_choose(struct object_store *store, uint64_t bucket, backlog_filter *wanted, void *context,
                     size_t most, struct pending_keys *chosen, struct object_error *error)
{
    SCOPED_OWNERSHIP struct ownership *ownership = store_enter(store, error);

    *chosen = (struct pending_keys){0};
    if (!ownership)
        return -1;

    CS_AUTO(transaction) transaction = ownership_read(ownership);
    struct choice choice = {&ownership->packs, &transaction, wanted, context, most, chosen};

    if (!transaction_bucket(&transaction, bucket, error))
        return transaction_check(&transaction, -1, error);
    backlog_visit(&transaction, consider, &choice);
    keep_first(chosen, most);
    return transaction_check(&transaction, 0, error);
}

/* Progress */

static void find(struct transaction *transaction, struct request *request)
{
    backlog_get(transaction, request->key, request->found);
}

int mirroring_find(struct object_store *store, uint64_t bucket, const char *key, struct backlog_entry *entry,
                   struct object_error *error)
{
    return store_read(store, take_step, &(struct request){bucket, find, .key = key, .found = entry}, error);
}

static void keep_upload(struct transaction *transaction, struct request *request)
{
    struct backlog_entry entry;

    if (!backlog_get(transaction, request->given->key, &entry))
        return;
    CS_COPY(entry.upload_id, request->given->upload_id);
    entry.upload_stamp = request->given->upload_stamp;
    backlog_put(transaction, &entry);
}

int mirroring_keep_upload(struct object_store *store, uint64_t bucket, const struct backlog_entry *entry,
                          struct object_error *error)
{
    return store_change(store, CLAIM_FREES, take_step, &(struct request){bucket, keep_upload, .given = entry},
                        error);
}

static void settle(struct transaction *transaction, struct request *request)
{
    foreach (const struct pending_key *sent, IN_ARRAY(request->sent.items, request->sent.count))
        backlog_settle(transaction, sent->key, sent->stamp, sent->chosen_ms);
}

int mirroring_settle(struct object_store *store, uint64_t bucket, const struct pending_keys *sent,
                     struct object_error *error)
{
    for (size_t at = 0; at < sent->count; at += SETTLED_AT_ONCE) {
        struct request request = {bucket, settle,
                                  .sent = {sent->items + at, cs_min(sent->count - at, SETTLED_AT_ONCE)}};

        if (store_change(store, CLAIM_FREES, take_step, &request, error) < 0)
            return -1;
    }
    return 0;
}

bool mirroring_log_is_awake(struct object_store *store)
{
    struct object_error error;
    SCOPED_OWNERSHIP struct ownership *ownership = store_enter(store, &error);

    if (!ownership)
        return false;
    packs_refresh_power(&ownership->packs, ownership->backend->second_ms / 10);
    return packs_log_is_awake(&ownership->packs);
}
