/* The functions of store.h for buckets and listings. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "gateway/index/buckets.h"
#include "gateway/index/lifecycle.h"
#include "gateway/index/listing.h"
#include "gateway/storage/succession.h"

/* Finding and making */

struct naming {
    const char *name;
    const char *owner;
    bool locking;
    struct bucket_info *info;
    struct store_keys *keys; /* NULL if the cluster is not encrypted */
};

static int add(struct transaction *transaction, void *context, struct object_error *error)
{
    const struct naming *naming = context;
    uint64_t key_volume = cs_max(key_state_get(transaction->view).volume, 1);
    CS_AUTO(secret) store_key = {0};

    *naming->info = (struct bucket_info){.locking = naming->locking};
    if (!*naming->name || !CS_COPY(naming->info->name, naming->name) ||
        !CS_COPY(naming->info->owner, naming->owner))
        return refuse(error, REFUSED_INVALID, "the name of the bucket or of its owner is too long");
    if (naming->keys && !store_keys_recall(naming->keys, key_volume, &store_key))
        return refuse(error, REFUSED_SLOW_DOWN, "the store's key has changed meanwhile");
    if (buckets_add(transaction, naming->info, error) < 0)
        return -1;
    if (naming->keys)
        bucket_key_add(transaction, key_volume, &store_key);
    return 0;
}

static int read_key_volume(struct ownership *ownership, uint64_t *volume, struct object_error *error)
{
    CS_AUTO(transaction) transaction = ownership_read(ownership);

    *volume = key_state_get(transaction.view).volume;
    return transaction_check(&transaction, 0, error);
}

/* Has the store's key known, if there is to be one. */
static int prepare_key(struct ownership *ownership, struct naming *naming, struct object_error *error)
{
    CS_AUTO(secret) store_key = {0};
    uint64_t volume = 0;

    if (read_key_volume(ownership, &volume, error) < 0 ||
        (volume ? store_keys_find(&ownership->keys, volume, &store_key, error)
                : store_keys_make(&ownership->keys, 1, NULL, 0, &store_key, error)) < 0)
        return -1;
    naming->keys = store_key.is_set ? &ownership->keys : NULL;
    return 0;
}

static int find(struct transaction *transaction, void *context, struct object_error *error)
{
    const struct naming *naming = context;

    return buckets_find(transaction, naming->name, naming->info, error);
}

int bucket_find(struct object_store *store, const char *name, struct bucket_info *info,
                struct object_error *error)
{
    return store_read(store, find, &(struct naming){.name = name, .info = info}, error);
}

/* Clients make sure of a bucket by making it, also on a full cluster. */
int bucket_create(struct object_store *store, const char *name, const char *owner, bool locking,
                  struct bucket_info *info, struct object_error *error)
{
    if (bucket_find(store, name, info, error) == 0)
        return refuse(error, REFUSED_BUCKET_EXISTS, "there is a bucket %s already", name);
    if (error->refusal != REFUSED_NO_BUCKET)
        return -1;

    SCOPED_OWNERSHIP struct ownership *ownership = store_enter(store, error);
    struct naming naming = {.name = name, .owner = owner, .locking = locking, .info = info};

    if (!ownership || prepare_key(ownership, &naming, error) < 0)
        return -1;
    return store_change(store, CLAIM_GROWS, add, &naming, error);
}

struct all_buckets {
    struct bucket_info *items;
    size_t count;
};

static int list(struct transaction *transaction, void *context, struct object_error *error)
{
    struct all_buckets *all = context;

    (void)error;
    buckets_list(transaction, &all->items, &all->count);
    return 0;
}

int bucket_list(struct object_store *store, struct bucket_info **buckets, size_t *count,
                struct object_error *error)
{
    struct all_buckets all = {0};
    int result = store_read(store, list, &all, error);

    if (result < 0)
        free(all.items);
    *buckets = result < 0 ? NULL : all.items;
    *count = result < 0 ? 0 : all.count;
    return result;
}

/* Settings. A full cluster takes them too, since they may be needed to delete. */

struct setting {
    uint64_t bucket;
    enum {
        SETTING_REMOVAL,
        SETTING_VERSIONING,
        SETTING_LOCKING,
        SETTING_QUOTA,
        SETTING_DOCUMENT,
        SETTING_LIFECYCLE,
    } what;
    enum versioning versioning;
    struct default_retention retention;
    uint64_t quota;
    enum bucket_document kind;
    struct text document;
    const struct lifecycle_rule *rules;
    size_t rule_count;
};

static int apply_setting(struct transaction *transaction, void *context, struct object_error *error)
{
    const struct setting *setting = context;

    if (!transaction_bucket(transaction, setting->bucket, error))
        return -1;
    switch (setting->what) {
    case SETTING_REMOVAL:
        return buckets_remove(transaction, error);
    case SETTING_VERSIONING:
        return buckets_set_versioning(transaction, setting->versioning, error);
    case SETTING_LOCKING:
        return buckets_set_locking(transaction, setting->retention, error);
    case SETTING_QUOTA:
        transaction->bucket.quota = setting->quota;
        transaction->bucket_changed = true;
        return 0;
    case SETTING_DOCUMENT:
        return buckets_set_document(transaction, setting->kind, setting->document, error);
    default:
        return lifecycle_store(transaction, setting->rules, setting->rule_count, setting->document, error);
    }
}

static int set(struct object_store *store, struct setting setting, struct object_error *error)
{
    return store_change(store, CLAIM_FREES, apply_setting, &setting, error);
}

int bucket_delete(struct object_store *store, uint64_t bucket, struct object_error *error)
{
    return set(store, (struct setting){.bucket = bucket, .what = SETTING_REMOVAL}, error);
}

int bucket_set_versioning(struct object_store *store, uint64_t bucket, enum versioning versioning,
                          struct object_error *error)
{
    return set(store,
               (struct setting){.bucket = bucket, .what = SETTING_VERSIONING, .versioning = versioning},
               error);
}

int bucket_set_locking(struct object_store *store, uint64_t bucket, struct default_retention retention,
                       struct object_error *error)
{
    return set(store, (struct setting){.bucket = bucket, .what = SETTING_LOCKING, .retention = retention},
               error);
}

int bucket_set_quota(struct object_store *store, uint64_t bucket, uint64_t quota, struct object_error *error)
{
    return set(store, (struct setting){.bucket = bucket, .what = SETTING_QUOTA, .quota = quota}, error);
}

int bucket_set_document(struct object_store *store, uint64_t bucket, enum bucket_document kind,
                        struct text document, struct object_error *error)
{
    return set(
        store,
        (struct setting){.bucket = bucket, .what = SETTING_DOCUMENT, .kind = kind, .document = document},
        error);
}

int bucket_set_lifecycle(struct object_store *store, uint64_t bucket, const struct lifecycle_rule *rules,
                         size_t count, struct text document, struct object_error *error)
{
    struct setting setting = {.bucket = bucket,
                              .what = SETTING_LIFECYCLE,
                              .document = document,
                              .rules = rules,
                              .rule_count = count};
    SCOPED_OWNERSHIP struct ownership *ownership = store_enter(store, error);

    if (!ownership || set(store, setting, error) < 0)
        return -1;
    expirer_note_new_rules(&ownership->expirer);
    return 0;
}

static int get_document(struct transaction *transaction, void *context, struct object_error *error)
{
    struct setting *setting = context;

    if (!transaction_bucket(transaction, setting->bucket, error))
        return -1;
    setting->document = buckets_get_document(transaction, setting->kind);
    return 0;
}

int bucket_get_document(struct object_store *store, uint64_t bucket, enum bucket_document kind,
                        struct text *document, struct object_error *error)
{
    struct setting setting = {.bucket = bucket, .kind = kind};
    int result = store_read(store, get_document, &setting, error);

    if (result < 0)
        text_clear(&setting.document);
    *document = setting.document;
    return result;
}

/* Listings */

struct page {
    uint64_t bucket;
    const struct listing_request *request;
    struct listing *listing;
};

static int fill_page(struct transaction *transaction, void *context, struct object_error *error)
{
    const struct page *page = context;

    return listing_fill(transaction, page->bucket, page->request, page->listing, error);
}

int bucket_listing(struct object_store *store, uint64_t bucket, const struct listing_request *request,
                   struct listing *listing, struct object_error *error)
{
    *listing = (struct listing){0};
    if (store_read(store, fill_page, &(struct page){bucket, request, listing}, error) == 0)
        return 0;
    listing_clear(listing);
    return -1;
}
