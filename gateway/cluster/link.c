#include "gateway/cluster/link.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "clientlib/background.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/config/hexadecimal.h"
#include "common/json/message.h"
#include "common/rpc/client.h"

enum {
    CALL_MS = 4000, /* the Master holds a call for half a second, unless it has news */
    RETRY_MS = 100,
    FIRST_KEYS_MS = 5000,
    FLASH_KEY_TEXT_SIZE = 65,
};

struct gateway_link {
    const struct gateway_config *config;
    struct gateway_hooks hooks;
    struct master_link *master;
    struct periodic heartbeats;
    struct periodic orders;
    atomic_bool owning; /* by the last report */

    /* Which news it has heard. These are only for the thread of the heartbeats. */
    struct cs_id term;
    uint64_t serial;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t informed;
    bool has_keys;
    struct s3_key *keys; /* by access key */
    size_t key_count;
    struct gateway_address owner; /* its name is empty if there is none */
    bool encrypted;
    char flash_key[FLASH_KEY_TEXT_SIZE]; /* in hexadecimal, or empty */
};

/* Heartbeats */

static int compare_keys(const void *a, const void *b)
{
    return strcmp(((const struct s3_key *)a)->access_key, ((const struct s3_key *)b)->access_key);
}

static int take_news(struct gateway_link *link, const json_t *reply, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(reply, error);
    struct gateway_address owner = {0};
    struct cs_id term = {0};
    uint64_t serial = 0;
    size_t count = 0;
    bool encrypted = false;
    char flash_key[FLASH_KEY_TEXT_SIZE] = "";

    if (!json_object_get(reply, "keys"))
        return 0;

    CS_FREED struct s3_key *keys =
        cs_field_items(&fields, "keys", S3_KEYS_MAX, s3_key_from_json, sizeof *keys, &count);

    cs_field_id(&fields, "term", CS_REQUIRED, &term);
    cs_field_u64(&fields, "serial", CS_REQUIRED, &serial);
    cs_field_nested(&fields, "owner", gateway_address_from_json, &owner);
    cs_field_bool(&fields, "encrypted", CS_OPTIONAL, &encrypted);
    cs_field_text(&fields, "flash_key", CS_OPTIONAL, flash_key, sizeof flash_key);
    if (cs_fields_done(&fields) < 0)
        return -1;
    if (count > 0)
        qsort(keys, count, sizeof *keys, compare_keys);

    /* A new Master may not have heard from the owner yet. */
    bool same_term = cs_id_equal(&link->term, &term);

    link->term = term;
    link->serial = serial;

    CS_LOCKED(&link->lock);

    free(link->keys);
    link->keys = count > 0 ? cs_duplicate(keys, count, sizeof *keys) : NULL;
    link->key_count = count;
    if (*owner.name || same_term)
        link->owner = owner;
    link->encrypted = encrypted;
    if (*flash_key)
        CS_COPY(link->flash_key, flash_key);
    link->has_keys = true;
    pthread_cond_broadcast(&link->informed);
    return 0;
}

static int beat(struct gateway_link *link, struct cs_error *error)
{
    struct gateway_report report = {0};

    link->hooks.describe(link->hooks.context, &report);
    report.pid = (uint64_t)getpid();
    report.certificate_expiry = (uint64_t)link->config->tls_expiry;
    if (!atomic_exchange(&link->owning, report.role == GATEWAY_OWNER) && link->owning)
        wakeup_signal(&link->orders.wakeup);

    json_auto_t *body =
        json_pack("{s:o, s:o, s:o, s:o}", "address", gateway_address_to_json(&link->config->address),
                  "report", gateway_report_to_json(&report), "term", cs_json_id(&link->term), "serial",
                  cs_json_u64(link->serial));
    json_auto_t *reply = master_link_send(
        link->master, &(struct rpc_call){"POST", "/v1/gateways/heartbeat", body, CALL_MS}, error);

    return reply ? take_news(link, reply, error) : -1;
}

static void *keep_beating(void *argument)
{
    struct gateway_link *link = argument;
    bool failing = false;

    do {
        struct cs_error error;
        bool failed = beat(link, &error) < 0;

        if (failed && !failing)
            cs_log("cannot report to the Master: %s", error.message);
        else if (failing && !failed)
            cs_log("the Master answers again");
        failing = failed;
    } while (periodic_rest(&link->heartbeats, failing ? RETRY_MS : 0));
    return NULL;
}

/* Orders */

static int compare_buckets(const void *a, const void *b)
{
    return strcmp(((const struct bucket_report *)a)->name, ((const struct bucket_report *)b)->name);
}

static json_t *carry_out(const struct gateway_hooks *hooks, const struct bucket_order *order,
                         struct cs_error *error)
{
    CS_FREED struct bucket_report *buckets = NULL;
    size_t count = 0;

    if (order->mirrors != MIRRORS_NONE)
        return hooks->handle_mirrors(hooks->context, order, error);
    if ((order->sets_quota && hooks->set_quota(hooks->context, order->bucket, order->quota, error) < 0) ||
        hooks->list_buckets(hooks->context, &buckets, &count, error) < 0)
        return NULL;
    if (count > 0)
        qsort(buckets, count, sizeof *buckets, compare_buckets);

    json_t *list = json_array();

    for (size_t i = 0; i < count && json_array_size(list) < GATEWAY_BUCKETS_AT_ONCE; i++)
        if (*order->bucket ? strcmp(buckets[i].name, order->bucket) == 0
                           : strcmp(buckets[i].name, order->after) > 0)
            json_array_append_new(list, bucket_report_to_json(&buckets[i]));
    return list;
}

static json_t *answer_to(const struct gateway_hooks *hooks, const struct bucket_order *order)
{
    struct cs_error error;
    json_t *buckets = carry_out(hooks, order, &error);

    if (buckets)
        return json_pack("{s:o, s:o}", "id", cs_json_id(&order->id), "buckets", buckets);
    return json_pack("{s:o, s:s, s:o}", "id", cs_json_id(&order->id), "code", cs_code_name(error.code),
                     "message", cs_json_text(error.message));
}

/* Each call brings the answer to the last order. The Master gives an order again until it has the answer. */
static void *keep_taking_orders(void *argument)
{
    struct gateway_link *link = argument;
    json_auto_t *body = json_pack("{s:s}", "name", link->config->address.name);
    int64_t pause_ms = 0;

    while (periodic_rest(&link->orders, link->owning ? pause_ms : CALL_MS)) {
        const struct rpc_call call = {"POST", "/v1/gateways/orders", body, CALL_MS};
        json_auto_t *reply = link->owning ? master_link_send(link->master, &call, CS_IGNORED) : NULL;
        struct bucket_order order;

        pause_ms = reply ? 0 : RETRY_MS;
        json_object_del(body, "answer");
        if (reply && bucket_order_from_json(json_object_get(reply, "order"), &order, CS_IGNORED) == 0)
            json_object_set_new(body, "answer", answer_to(&link->hooks, &order));
        if (json_object_get(json_object_get(body, "answer"), "code"))
            pause_ms = RETRY_MS;
    }
    return NULL;
}

/* The link */

static void link_free(struct gateway_link *link)
{
    master_link_free(link->master);
    pthread_cond_destroy(&link->informed);
    pthread_mutex_destroy(&link->lock);
    free(link->keys);
    free(link);
}

struct gateway_link *gateway_link_start(const struct gateway_config *config,
                                        const struct gateway_hooks *hooks, struct cs_error *error)
{
    struct gateway_link *link = cs_alloc(1, sizeof *link);

    link->config = config;
    link->hooks = *hooks;
    link->master = master_link_new(&config->client.masters, &config->client.credentials);
    pthread_mutex_init(&link->lock, NULL);
    pthread_cond_init(&link->informed, NULL);
    if (periodic_start(&link->orders, keep_taking_orders, link, error) == 0) {
        if (periodic_start(&link->heartbeats, keep_beating, link, error) == 0)
            return link;
        periodic_stop(&link->orders);
    }
    link_free(link);
    return NULL;
}

void gateway_link_stop(struct gateway_link *link)
{
    wakeup_stop(&link->orders.wakeup);
    periodic_stop(&link->heartbeats);
    periodic_stop(&link->orders);
    link_free(link);
}

static int compare_with_key(const void *access_key, const void *key)
{
    return strcmp(access_key, ((const struct s3_key *)key)->access_key);
}

int gateway_link_find_key(struct gateway_link *link, const char *access_key, struct s3_key *key,
                          struct cs_error *error)
{
    CS_LOCKED(&link->lock);

    for (int64_t deadline = cs_now_ms() + FIRST_KEYS_MS; !link->has_keys;)
        if (!cs_wait_until(&link->informed, &link->lock, deadline))
            return cs_fail(error, CS_UNAVAILABLE, "no Master has given this gateway the keys yet");

    const struct s3_key *found =
        link->key_count ? bsearch(access_key, link->keys, link->key_count, sizeof *found, compare_with_key)
                        : NULL;

    if (!found)
        return cs_fail(error, CS_NOT_FOUND, "there is no such access key");
    *key = *found;
    return 0;
}

bool gateway_link_find_owner(struct gateway_link *link, struct gateway_address *owner)
{
    CS_LOCKED(&link->lock);

    *owner = link->owner;
    return *owner->name && strcmp(owner->name, link->config->address.name) != 0;
}

bool gateway_link_is_encrypted(struct gateway_link *link)
{
    CS_LOCKED(&link->lock);

    return link->encrypted;
}

bool gateway_link_flash_key(struct gateway_link *link, uint8_t *key, size_t size)
{
    CS_LOCKED(&link->lock);

    return cs_hex_decode(link->flash_key, key, size);
}
