#include "gateway/mirror/mirrors.h"

#include <stdlib.h>
#include <string.h>

#include "clientlib/background.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "common/records/mirror.h"
#include "common/rpc/client.h"
#include "gateway/mirror/sender.h"
#include "gateway/storage/mirroring.h"

enum {
    CALL_MS = 4000,
    LOOK_MS = 1000,
    MEASURING_SHARE = 20,   /* measuring a long backlog takes one part in so many of a processor */
    REPEAT_MS = 300 * 1000, /* of a report that has not changed, for a Master that has lost its records */
};

struct bucket_mirroring {
    char bucket[BUCKET_NAME_SIZE];
    char url[BUCKET_MIRROR_URL_SIZE];
    bool keep_deleted;
    struct sender *sender; /* NULL if it cannot start, and the lag's problem says why */
    struct mirror_lag lag;
    int64_t measure_ms; /* when that is next due */
    struct mirror_lag reported;
    int64_t repeat_ms;
};

struct mirrors {
    struct object_store *store;
    struct master_link *master;
    struct periodic thread;

    pthread_mutex_t lock; /* guards the rest, and is held through an order */
    uint64_t tenure;
    bool is_loaded; /* in that tenure */
    struct bucket_mirroring *items;
    size_t count;
};

/* Senders */

static struct bucket_mirroring *find(struct mirrors *mirrors, const char *bucket)
{
    foreach (struct bucket_mirroring *item, IN_ARRAY(mirrors->items, mirrors->count))
        if (strcmp(item->bucket, bucket) == 0)
            return item;
    return NULL;
}

static struct target *target_of(struct text document, const char *bucket, struct cs_error *error)
{
    json_auto_t *json = json_loadb(document.bytes, document.size, 0, NULL);
    CS_FREED struct bucket_mirror *settings = cs_alloc(1, sizeof *settings);

    return bucket_mirror_from_json(json, settings, error) < 0 ? NULL : target_new(settings, bucket, error);
}

static int load_one(struct mirrors *mirrors, const struct bucket_info *bucket, struct cs_error *error)
{
    CS_AUTO(text) document = {0};
    struct object_error refusal;
    struct cs_error flaw;

    if (bucket_get_document(mirrors->store, bucket->id, DOCUMENT_MIRROR, &document, &refusal) < 0)
        return object_error_pass_on(&refusal, error);

    struct bucket_mirroring *item = CS_APPEND(mirrors->items, mirrors->count);
    struct target *target = target_of(document, bucket->name, &flaw);

    CS_COPY(item->bucket, bucket->name);
    if (target) {
        CS_COPY(item->url, target->settings.url);
        item->keep_deleted = target->settings.keep_deleted;
        item->sender = sender_start(mirrors->store, bucket->id, target, &flaw);
    }
    if (!item->sender) {
        item->lag = (struct mirror_lag){bucket->objects, bucket->bytes, .since_ms = date_now_ms()};
        CS_COPY(item->lag.problem, flaw.message);
    }
    return 0;
}

/* Starts the senders that are missing. */
static int load(struct mirrors *mirrors, struct cs_error *error)
{
    CS_FREED struct bucket_info *buckets = NULL;
    struct object_error refusal;
    size_t count = 0;

    if (mirrors->is_loaded)
        return 0;
    if (bucket_list(mirrors->store, &buckets, &count, &refusal) < 0)
        return object_error_pass_on(&refusal, error);
    foreach (const struct bucket_info *bucket, IN_ARRAY(buckets, count))
        if (bucket->documents & 1U << DOCUMENT_MIRROR && !find(mirrors, bucket->name) &&
            load_one(mirrors, bucket, error) < 0)
            return -1;
    mirrors->is_loaded = true;
    return 0;
}

/* `item` may be NULL. The next load() brings it back if the store still has it. */
static void unload(struct mirrors *mirrors, struct bucket_mirroring *item)
{
    mirrors->is_loaded = false;
    if (!item)
        return;
    if (item->sender)
        sender_stop(item->sender);
    *item = mirrors->items[--mirrors->count];
}

static void unload_all(struct mirrors *mirrors)
{
    mirrors->is_loaded = false;
    while (mirrors->count > 0)
        unload(mirrors, mirrors->items);
}

/* Reports */

/* At least 1 while anything is missing, so that 0 means up to date. */
static uint64_t lag_seconds(const struct mirror_lag *lag)
{
    int64_t seconds = (date_now_ms() - lag->since_ms) / SECOND_MS;

    return lag->objects == 0 ? 0 : seconds < 1 ? 1 : (uint64_t)seconds;
}

static json_t *describe(const struct bucket_mirroring *item)
{
    return json_pack("{s:s, s:s, s:b, s:o, s:o, s:o, s:o}", "bucket", item->bucket, "url", item->url,
                     "keep_deleted", item->keep_deleted, "lag_seconds", cs_json_u64(lag_seconds(&item->lag)),
                     "lag_bytes", cs_json_u64(item->lag.bytes), "lag_objects", cs_json_u64(item->lag.objects),
                     "problem", cs_json_text(item->lag.problem));
}

/* It takes `fields`. */
static int tell_master(struct mirrors *mirrors, const char *path, const char *bucket, json_t *fields,
                       struct cs_error *error)
{
    json_auto_t *body = json_pack("{s:s, s:s, s:s}", "kind", mirror_kind_names[MIRROR_OF_BUCKET], "name",
                                  bucket, "target", "s3");

    json_object_update_new(body, fields);

    json_auto_t *reply =
        master_link_send(mirrors->master, &(struct rpc_call){"POST", path, body, CALL_MS}, error);

    return reply ? 0 : -1;
}

static void report(struct mirrors *mirrors, struct bucket_mirroring *item)
{
    const struct mirror_lag *lag = &item->lag;
    const struct mirror_lag *known = &item->reported;

    if (cs_now_ms() < item->repeat_ms && lag->bytes == known->bytes && lag->since_ms == known->since_ms &&
        strcmp(lag->problem, known->problem) == 0)
        return;

    json_t *fields = describe(item);

    json_object_set_new(fields, "label", json_string(item->url));
    if (tell_master(mirrors, "/v1/mirrors", item->bucket, fields, CS_IGNORED) == 0) {
        item->reported = *lag;
        item->repeat_ms = cs_now_ms() + REPEAT_MS;
    }
}

static int refresh(struct mirrors *mirrors, struct bucket_mirroring *item, struct cs_error *error)
{
    int64_t began_ms = cs_now_ms();

    if (item->sender && sender_measure(item->sender, &item->lag, error) < 0)
        return -1;
    item->measure_ms = began_ms + MEASURING_SHARE * (cs_now_ms() - began_ms);
    report(mirrors, item);
    return 0;
}

/* Another gateway may have changed the mirrors if this one has not been the owner all along. */
static bool is_owner(struct mirrors *mirrors)
{
    uint64_t tenure = object_store_tenure(mirrors->store);

    if (tenure != mirrors->tenure)
        unload_all(mirrors);
    mirrors->tenure = tenure;
    return tenure != 0;
}

static void *run(void *context)
{
    struct mirrors *mirrors = context;

    do {
        CS_LOCKED(&mirrors->lock);

        if (!is_owner(mirrors) || load(mirrors, CS_IGNORED) < 0)
            continue;
        foreach (struct bucket_mirroring *item, IN_ARRAY(mirrors->items, mirrors->count))
            if (cs_now_ms() >= item->measure_ms)
                refresh(mirrors, item, CS_IGNORED);
    } while (periodic_rest(&mirrors->thread, LOOK_MS));
    return NULL;
}

struct mirrors *mirrors_start(const struct gateway_config *config, struct object_store *store,
                              struct cs_error *error)
{
    struct mirrors *mirrors = cs_alloc(1, sizeof *mirrors);

    *mirrors = (struct mirrors){store, master_link_new(&config->client.masters, &config->client.credentials),
                                .lock = PTHREAD_MUTEX_INITIALIZER};
    if (periodic_start(&mirrors->thread, run, mirrors, error) == 0)
        return mirrors;
    master_link_free(mirrors->master);
    free(mirrors);
    return NULL;
}

void mirrors_stop(struct mirrors *mirrors)
{
    if (!mirrors)
        return;
    periodic_stop(&mirrors->thread);
    unload_all(mirrors);
    master_link_free(mirrors->master);
    free(mirrors->items);
    free(mirrors);
}

/* Orders */

/* Returns the document for the store. An order that fails with CS_UNAVAILABLE would be repeated. */
static char *try_out(const struct bucket_mirror *settings, const struct bucket_info *bucket,
                     struct cs_error *error)
{
    struct target *target = target_new(settings, bucket->name, error);
    json_auto_t *checked = target && target_prepare(target, bucket, error) == 0
                               ? bucket_mirror_to_json(&target->settings)
                               : NULL;

    target_free(target);
    if (checked)
        return json_dumps(checked, JSON_COMPACT);
    error->code = CS_FAILED;
    cs_error_prefix(error, "cannot mirror %s to %s", bucket->name, settings->url);
    return NULL;
}

static int add(struct mirrors *mirrors, const struct bucket_order *order, struct cs_error *error)
{
    struct bucket_mirroring *present = find(mirrors, order->bucket);
    struct object_error refusal;
    struct bucket_info bucket;

    if (bucket_find(mirrors->store, order->bucket, &bucket, &refusal) < 0)
        return refusal.refusal == REFUSED_NO_BUCKET
                   ? cs_fail(error, CS_NOT_FOUND, "there is no bucket named %s", order->bucket)
                   : object_error_pass_on(&refusal, error);
    if (present && strcmp(present->url, order->mirror.url) != 0)
        return cs_fail(error, CS_EXISTS, "%s is mirrored to %s already: end that with coldstore s3 mirror rm",
                       bucket.name, present->url);
    if (!present && mirrors->count >= BUCKET_MIRRORS_MAX)
        return cs_fail(error, CS_FULL, "%d buckets are mirrored, which is the most", BUCKET_MIRRORS_MAX);

    CS_FREED char *document = try_out(&order->mirror, &bucket, error);

    if (!document)
        return -1;
    unload(mirrors, present);
    if (mirroring_begin(mirrors->store, bucket.id, (struct text){document, strlen(document)}, &refusal) < 0)
        return object_error_pass_on(&refusal, error);
    return load(mirrors, error);
}

static int end(struct mirrors *mirrors, const char *name, struct cs_error *error)
{
    struct object_error refusal;
    struct bucket_info bucket;

    unload(mirrors, find(mirrors, name));
    if ((bucket_find(mirrors->store, name, &bucket, &refusal) < 0 ||
         mirroring_end(mirrors->store, bucket.id, &refusal) < 0) &&
        refusal.refusal != REFUSED_NO_BUCKET)
        return object_error_pass_on(&refusal, error);
    return tell_master(mirrors, "/v1/mirrors/forget", name, json_object(), error);
}

static int compare_buckets(const void *a, const void *b)
{
    return strcmp(((const struct bucket_mirroring *)a)->bucket, ((const struct bucket_mirroring *)b)->bucket);
}

json_t *mirrors_obey(struct mirrors *mirrors, const struct bucket_order *order, struct cs_error *error)
{
    CS_LOCKED(&mirrors->lock);
    json_auto_t *list = json_array();

    if (!is_owner(mirrors))
        return cs_fail_null(error, CS_STALE, "this gateway does not own the buckets");
    if (load(mirrors, error) < 0 || (order->mirrors == MIRRORS_ADD && add(mirrors, order, error) < 0) ||
        (order->mirrors == MIRRORS_REMOVE && end(mirrors, order->bucket, error) < 0))
        return NULL;
    if (mirrors->count > 0)
        qsort(mirrors->items, mirrors->count, sizeof *mirrors->items, compare_buckets);
    foreach (struct bucket_mirroring *item, IN_ARRAY(mirrors->items, mirrors->count)) {
        if (*order->bucket && strcmp(item->bucket, order->bucket) != 0)
            continue;
        if (refresh(mirrors, item, error) < 0)
            return NULL;
        json_array_append_new(list, describe(item));
    }
    return json_incref(list);
}
