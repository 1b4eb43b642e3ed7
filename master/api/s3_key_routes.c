#include "master/api/s3_key_routes.h"

#include <ctype.h>
#include <string.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "master/api/request_parsing.h"
#include "master/control/leadership.h"
#include "master/settings/replication.h"

static json_t *with_secret(const struct term *term, const struct s3_key *key)
{
    CS_FREED char *purpose = cs_sprintf("s3 secret key %s", key->access_key);
    struct s3_key whole = *key;

    cs_format(whole.secret_key, sizeof whole.secret_key, "%.*s", S3_SECRET_KEY_SIZE - 1,
              cs_secret_derive(&term->config->secret, purpose).text);
    return s3_key_to_json(&whole);
}

json_t *s3_keys_with_secrets(const struct term *term)
{
    json_t *list = json_array();

    foreach (const struct s3_key *key, IN_INDEX(&term->cluster.s3.keys))
        json_array_append_new(list, with_secret(term, key));
    return list;
}

json_t *get_s3_keys(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    (void)request;
    if (term_acquire(&ref, lead, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->lock);
    json_t *list = json_array();

    foreach (const struct s3_key *key, IN_INDEX(&ref.term->cluster.s3.keys))
        json_array_append_new(list, s3_key_to_json(key));
    return json_pack("{s:o}", "keys", list);
}

/* The access key follows from the request's id, which only the caller knows. So a repeat gets the secret
 * again, and nobody else ever does. */
static void name_access_key(const struct term *term, const struct cs_id *request, struct s3_key *key)
{
    CS_FREED char *purpose = cs_sprintf("s3 access key %s %s", key->name, cs_id_text(request).text);

    cs_format(key->access_key, sizeof key->access_key, "CS%.*s", S3_ACCESS_KEY_SIZE - 3,
              cs_secret_derive(&term->config->secret, purpose).text);
    for (char *at = key->access_key; *at; at++)
        *at = (char)toupper((unsigned char)*at);
}

/* With both locks. Stores the key, or with NULL removes it, and says who did. */
static int change(struct term *term, const char *name, const struct s3_key *key, const struct caller *by,
                  struct cs_error *error)
{
    CS_FREED char *text = cs_sprintf("S3 key %s was %s by %s", name, key ? "created" : "revoked", by->name);

    return term_put_s3_key(term, name, key, error) < 0 ? -1 : term_put_event(term, "token", text, error);
}

static int record_key(struct term *term, struct s3_key *key, const struct caller *by, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct gateway_table *table = &term->cluster.s3;
    const struct s3_key *present = index_find(&table->keys, key->name);

    if (present && strcmp(present->access_key, key->access_key) == 0) {
        *key = *present;
        return 0;
    }
    if (present) {
        cs_error_set(error, CS_EXISTS, 0, "an S3 key named %s already exists", key->name);
        return cs_hint(error, "choose another name; for a new secret, revoke the key and create it again");
    }
    if (cluster_check_upgraded(&term->cluster, "S3 needs", error) < 0)
        return -1;
    if (table->gateways.count == 0) {
        cs_error_set(error, CS_NOT_FOUND, 0, "the cluster has no S3 gateway");
        return cs_hint(error, "start one: coldstore up DIR --s3 adds it to a cluster that it made");
    }
    if (table->keys.count >= S3_KEYS_MAX) {
        cs_error_set(error, CS_FULL, 0, "there are %d S3 keys, which is the most", S3_KEYS_MAX);
        return cs_hint(error, "revoke one that is not in use");
    }
    key->issued = (uint64_t)time(NULL);
    return settings_check_room(term, error) < 0 ? -1 : change(term, key->name, key, by, error);
}

/* With `lock`. A gateway that is down gets the keys before it lets anyone in again. */
static int await_gateways(struct term *term, struct cs_error *error)
{
    uint64_t serial = term->cluster.s3.serial;
    int64_t deadline = cs_now_ms() + ORDER_WAIT_MS;

    while (!gateway_table_has_spread(&term->cluster.s3, serial, cs_now_ms()))
        if (term_wait_briefly(term, deadline, "the gateways to hear of the key", error) < 0)
            return -1;
    return 0;
}

json_t *post_s3_key(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct cs_id id = {0};
    struct s3_key key;

    read_random_id(&fields, "request", &id);
    s3_key_read_rights(&fields, &key);
    if (cs_fields_done(&fields) < 0 || term_acquire(&ref, lead, error) < 0)
        return NULL;
    name_access_key(ref.term, &id, &key);
    if (record_key(ref.term, &key, request->caller, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->lock);

    if (await_gateways(ref.term, error) < 0)
        return NULL;

    const struct gateway *gateway = gateway_table_first(&ref.term->cluster.s3, cs_now_ms());
    const struct gateway_address *address = gateway ? &gateway->address : &(struct gateway_address){0};
    json_t *reply = with_secret(ref.term, &key);

    json_object_update_new(reply, json_pack("{s:s, s:s, s:b}", "endpoint", address->url, "region",
                                            address->region, "cluster_ca", address->cluster_ca));
    return reply;
}

static int record_revocation(struct term *term, const struct rpc_request *request, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);

    return index_find(&term->cluster.s3.keys, request->name)
               ? change(term, request->name, NULL, request->caller, error)
               : 0;
}

json_t *post_s3_key_revoke(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    if (cs_name_check("key", request->name, error) < 0 || term_acquire(&ref, lead, error) < 0 ||
        record_revocation(ref.term, request, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->lock);

    return await_gateways(ref.term, error) < 0 ? NULL : json_object();
}
