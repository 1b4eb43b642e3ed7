#include "master/api/gateway_routes.h"

#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/config/hexadecimal.h"
#include "common/json/message.h"
#include "master/api/s3_key_routes.h"
#include "master/control/leadership.h"
#include "master/plan/encryption.h"

enum {
    HOLD_MS = 500,
    OWNER_WAIT_MS = 10000, /* longer than a takeover */
};

/* It lives on the stack of the request that waits for it. */
struct pending_order {
    struct bucket_order order;
    json_t *answer;
    struct pending_order *next;
};

static int check_is_gateway(const struct caller *caller, struct cs_error *error)
{
    return caller->gateway ? 0 : cs_fail(error, CS_DENIED, "only an S3 gateway may do that");
}

/* Heartbeats */

static bool is_on_record(struct term *term, const struct gateway_address *address)
{
    CS_LOCKED(&term->lock);
    const struct gateway *gateway = index_find(&term->cluster.s3.gateways, address->name);
    json_auto_t *recorded = gateway ? gateway_address_to_json(&gateway->address) : NULL;
    json_auto_t *reported = gateway_address_to_json(address);

    return json_equal(recorded, reported);
}

static const char *host_and_port(const struct gateway_address *address)
{
    return address->peer_url + strcspn(address->peer_url, ":");
}

static int record_address(struct term *term, const struct gateway_address *address, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct index *gateways = &term->cluster.s3.gateways;
    const struct gateway *present = index_find(gateways, address->name);

    if (!present && gateways->count >= GATEWAYS_MAX)
        return cs_fail(error, CS_FULL, "there are %d gateways, which is the most", GATEWAYS_MAX);
    if (present && present->reported && gateway_is_up(present, cs_now_ms()) &&
        strcmp(host_and_port(&present->address), host_and_port(address)) != 0)
        return cs_fail(error, CS_BUSY, "another gateway named %s runs at %s", address->name,
                       present->address.peer_url);
    return term_put_gateway(term, address->name, address, error);
}

/* NULL unless the cluster is encrypted. */
static json_t *flash_key_of(const struct cluster *cluster)
{
    struct key_id current = encryption_current(cluster);
    const struct cluster_key *key = key_ring_find(&cluster->encryption.held, &current);
    uint8_t derived[CLUSTER_KEY_BYTES];
    char digits[2 * CLUSTER_KEY_BYTES + 1];

    if (!key)
        return NULL;
    cluster_key_derive(key, "gateway flash", derived);
    cs_hex_encode(derived, sizeof derived, digits);
    return json_string(digits);
}

static json_t *news_for_gateways(const struct term *term)
{
    const struct gateway_table *table = &term->cluster.s3;
    const struct gateway *owner = index_find(&table->gateways, table->owner);

    return json_pack("{s:o, s:o, s:o, s:o*, s:b, s:o*}", "term", cs_json_id(&term->id), "serial",
                     cs_json_u64(table->serial), "keys", s3_keys_with_secrets(term), "owner",
                     owner ? gateway_address_to_json(&owner->address) : NULL, "encrypted",
                     encryption_covers(&term->cluster, GATEWAY_SERVICE), "flash_key",
                     flash_key_of(&term->cluster));
}

/* `serial` is that of the news which the gateway has. */
static json_t *answer_heartbeat(struct term *term, const char *name, const struct gateway_report *report,
                                uint64_t serial, struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    struct gateway_table *table = &term->cluster.s3;
    struct gateway *gateway = index_find(&table->gateways, name);
    int64_t deadline = cs_now_ms() + HOLD_MS;

    if (!gateway)
        return cs_fail_null(error, CS_UNAVAILABLE, "gateway %s has just been forgotten", name);
    gateway_take_report(gateway, report, cs_now_ms());
    gateway->serial = serial;
    gateway_table_review(table, cs_now_ms());
    pthread_cond_broadcast(&term->changed);
    while (table->serial == serial && !term->over && cs_wait_until(&term->changed, &term->lock, deadline))
        ;
    if (term_check(term, error) < 0)
        return NULL;
    return table->serial == serial ? json_object() : news_for_gateways(term);
}

json_t *post_gateway_heartbeat(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct gateway_address address = {0};
    struct gateway_report report = {0};
    struct cs_id term = {0};
    uint64_t serial = 0;

    cs_field_object(&fields, "address", CS_REQUIRED);
    cs_field_nested(&fields, "address", gateway_address_from_json, &address);
    cs_field_nested(&fields, "report", gateway_report_from_json, &report);
    cs_field_id(&fields, "term", CS_OPTIONAL, &term);
    cs_field_u64(&fields, "serial", CS_OPTIONAL, &serial);
    if (check_is_gateway(request->caller, error) < 0 || cs_fields_done(&fields) < 0 ||
        term_acquire(&ref, lead, error) < 0 ||
        (!is_on_record(ref.term, &address) && record_address(ref.term, &address, error) < 0))
        return NULL;
    return answer_heartbeat(ref.term, address.name, &report, cs_id_equal(&term, &ref.term->id) ? serial : 0,
                            error);
}

/* The store's key */

json_t *post_gateway_key(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    char name[CS_NAME_SIZE] = "";
    uint8_t key[WRAPPING_KEY_BYTES];
    char digits[2 * sizeof key + 1];

    cs_field_name(&fields, "volume", CS_REQUIRED, name);
    if (check_is_gateway(request->caller, error) < 0 || cs_fields_done(&fields) < 0 ||
        term_acquire(&ref, lead, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->lock);

    if (!*encryption_current(&ref.term->cluster).text)
        return json_object();
    if (encryption_store_key(&ref.term->cluster, name, key, error) < 0)
        return NULL;
    cs_hex_encode(key, sizeof key, digits);
    return json_pack("{s:s}", "key", digits);
}

/* Orders */

/* With `lock`. One that has lost the lease leaves the order to its successor. */
static void take_answer(struct term *term, json_t *answer)
{
    struct cs_fields fields = cs_fields_of(answer, CS_IGNORED);
    const char *code = json_string_value(json_object_get(answer, "code"));
    struct cs_id id = {0};

    if (!answer || (code && cs_code_parse(code) == CS_STALE))
        return;
    cs_field_id(&fields, "id", CS_REQUIRED, &id);
    for (struct pending_order *pending = term->bucket_orders; pending; pending = pending->next)
        if (!pending->answer && cs_id_equal(&pending->order.id, &id))
            pending->answer = json_deep_copy(answer);
    pthread_cond_broadcast(&term->changed);
}

/* With `lock`. The oldest that has no answer, if `name` is the owner. */
static const struct bucket_order *next_order(const struct term *term, const char *name)
{
    const struct gateway *owner = gateway_table_owner(&term->cluster.s3, cs_now_ms());
    const struct bucket_order *next = NULL;

    if (!owner || strcmp(owner->address.name, name) != 0)
        return NULL;
    for (const struct pending_order *pending = term->bucket_orders; pending; pending = pending->next)
        if (!pending->answer)
            next = &pending->order;
    return next;
}

json_t *post_gateway_orders(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    char name[CS_NAME_SIZE] = "";

    cs_field_name(&fields, "name", CS_REQUIRED, name);
    cs_field_object(&fields, "answer", CS_OPTIONAL);
    if (check_is_gateway(request->caller, error) < 0 || cs_fields_done(&fields) < 0 ||
        term_acquire(&ref, lead, error) < 0)
        return NULL;

    struct term *term = ref.term;
    CS_LOCKED(&term->lock);
    int64_t deadline = cs_now_ms() + HOLD_MS;
    const struct bucket_order *order;

    take_answer(term, json_object_get(request->body, "answer"));
    while (!(order = next_order(term, name)) && !term->over &&
           cs_wait_until(&term->changed, &term->lock, deadline))
        ;
    return json_pack("{s:o*}", "order", order ? bucket_order_to_json(order) : NULL);
}

/* With `lock`. */
static int await_answer(struct term *term, const struct pending_order *pending, struct cs_error *error)
{
    int64_t began = cs_now_ms();

    while (!pending->answer) {
        const struct gateway *owner = gateway_table_owner(&term->cluster.s3, cs_now_ms());

        if (term->cluster.s3.gateways.count == 0) {
            cs_error_set(error, CS_NOT_FOUND, 0, "the cluster has no S3 gateway");
            return cs_hint(error, "start one: coldstore up DIR --s3 adds it to a cluster that it made");
        }
        if (!owner && (cs_now_ms() - began >= OWNER_WAIT_MS ||
                       !gateway_is_up(gateway_table_first(&term->cluster.s3, cs_now_ms()), cs_now_ms()))) {
            cs_error_set(error, CS_FAILED, 0, "no S3 gateway serves the buckets");
            return cs_hint(error, "coldstore status says why");
        }
        if (term_wait_briefly(term, began + ORDER_WAIT_MS, "the gateway that owns the buckets", error) < 0)
            return -1;
    }
    return 0;
}

/* Returns the array of buckets in the owner's answer. */
static json_t *ask_owner(struct term *term, const struct bucket_order *order, struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    struct pending_order pending = {.order = *order, .next = term->bucket_orders};
    struct pending_order **link = &term->bucket_orders;

    pending.order.id = cs_id_random();
    *link = &pending;
    pthread_cond_broadcast(&term->changed);

    int result = await_answer(term, &pending, error);
    json_auto_t *answer = pending.answer;
    const char *code = "";
    const char *message = "its answer makes no sense";

    while (*link != &pending)
        link = &(*link)->next;
    *link = pending.next;
    if (result < 0)
        return NULL;
    if (json_is_array(json_object_get(answer, "buckets")))
        return json_incref(json_object_get(answer, "buckets"));
    json_unpack(answer, "{s:s, s:s}", "code", &code, "message", &message);
    return cs_fail_null(error, cs_code_parse(code), "%s", message);
}

/* Buckets */

json_t *get_buckets(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    json_auto_t *all = json_array();
    struct bucket_order order = {0};

    (void)request;
    if (term_acquire(&ref, lead, error) < 0)
        return NULL;
    for (;;) {
        json_auto_t *some = ask_owner(ref.term, &order, error);
        const char *last =
            json_string_value(json_object_get(json_array_get(some, GATEWAY_BUCKETS_AT_ONCE - 1), "name"));

        if (!some)
            return NULL;
        json_array_extend(all, some);
        if (!last || strcmp(last, order.after) <= 0)
            return json_pack("{s:O}", "buckets", all);
        CS_COPY(order.after, last);
    }
}

static json_t *ask_about(struct leadership *lead, const char *bucket, struct bucket_order *order,
                         struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    if (s3_bucket_name_check(bucket, error) < 0 || term_acquire(&ref, lead, error) < 0)
        return NULL;
    CS_COPY(order->bucket, bucket);

    json_auto_t *found = ask_owner(ref.term, order, error);

    if (!found || json_array_size(found) > 0)
        return json_incref(json_array_get(found, 0));
    cs_error_set(error, CS_NOT_FOUND, 0, "there is no bucket named %s", bucket);
    return cs_hint_null(error, "coldstore s3 bucket list shows them");
}

json_t *get_bucket(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    return ask_about(lead, request->name, &(struct bucket_order){0}, error);
}

json_t *post_bucket_quota(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct bucket_order order = {.sets_quota = true};

    cs_field_u64(&fields, "quota", CS_REQUIRED, &order.quota);
    return cs_fields_done(&fields) < 0 ? NULL : ask_about(lead, request->name, &order, error);
}

/* Mirrors. Their settings are with the buckets, on the disks, so the Master keeps no key of another server.
 */

static json_t *order_mirrors(struct leadership *lead, const struct bucket_order *order,
                             struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    return term_acquire(&ref, lead, error) < 0 ? NULL : ask_owner(ref.term, order, error);
}

json_t *get_bucket_mirrors(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    json_t *mirrors = order_mirrors(lead, &(struct bucket_order){.mirrors = MIRRORS_LIST}, error);

    (void)request;
    return mirrors ? json_pack("{s:o}", "mirrors", mirrors) : NULL;
}

json_t *post_bucket_mirror(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    struct bucket_order order = {.mirrors = MIRRORS_ADD};

    if (bucket_mirror_from_json(request->body, &order.mirror, error) < 0)
        return NULL;
    return ask_about(lead, request->name, &order, error);
}

json_t *post_bucket_mirror_remove(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    struct bucket_order order = {.mirrors = MIRRORS_REMOVE};

    if (s3_bucket_name_check(request->name, error) < 0)
        return NULL;
    CS_COPY(order.bucket, request->name);

    json_auto_t *none = order_mirrors(lead, &order, error);

    return none ? json_object() : NULL;
}

/* Gateways */

json_t *get_gateways(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    (void)request;
    if (term_acquire(&ref, lead, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->lock);

    return json_pack("{s:o}", "gateways", view_gateways(&ref.term->cluster.s3, cs_now_ms()));
}

json_t *post_gateway_forget(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    if (cs_name_check("gateway", request->name, error) < 0 || term_acquire(&ref, lead, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->change_lock);
    CS_LOCKED(&ref.term->lock);
    const struct gateway *gateway = index_find(&ref.term->cluster.s3.gateways, request->name);

    if (gateway && gateway_is_up(gateway, cs_now_ms())) {
        cs_error_set(error, CS_BUSY, 0, "gateway %s is up", request->name);
        return cs_hint_null(error, "stop it, and wait until coldstore status says that it is down");
    }
    return gateway && term_put_gateway(ref.term, request->name, NULL, error) < 0 ? NULL : json_object();
}
