#include "master/api/key_routes.h"

#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "master/api/views/encryption_view.h"
#include "master/control/key_loop.h"
#include "master/control/leadership.h"
#include "master/plan/encryption.h"
#include "master/plan/outdated_records.h"
#include "master/state/assignment.h"
#include "master/state/status.h"

enum {
    STANDBY_MS = 3000
};

static int parse_copy(const json_t *body, struct key_copy *copy, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(body, error);
    const json_t *ids = cs_field_array(&fields, "keys", CS_REQUIRED);

    copy->count = json_array_size(ids);
    if (copy->count == 0 || copy->count > KEY_RING_MAX)
        cs_field_refuse(&fields, "keys", "must list 1 to %d ids", KEY_RING_MAX);
    for (size_t i = 0; !fields.failed && i < copy->count; i++) {
        const char *text = json_string_value(json_array_get(ids, i));

        if (!text || !key_id_parse(text, &copy->ids[i]))
            cs_field_refuse(&fields, "keys", "must list ids of 16 hexadecimal digits");
    }
    return cs_fields_done(&fields);
}

json_t *get_key(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    (void)request;
    if (!term_acquire_informed(&ref, lead, error))
        return NULL;
    keys_refresh(ref.term);

    CS_LOCKED(&ref.term->lock);

    return view_encryption(&ref.term->cluster);
}

/* With both locks. */
static int choose(struct term *term, const struct key_id *id, const char *deed, const struct caller *by,
                  struct cs_error *error)
{
    CS_FREED char *text = cs_sprintf("%s %s key %s", by->name, deed, id->text);

    if (key_id_equal(id, &term->cluster.encryption.chosen))
        return 0;
    return keys_choose(term, id, error) < 0 ? -1 : term_put_event(term, "key", text, error);
}

json_t *post_key_saved(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct key_copy copy;

    if (parse_copy(request->body, &copy, error) < 0 || !term_acquire_informed(&ref, lead, error))
        return NULL;

    CS_LOCKED(&ref.term->change_lock);
    CS_LOCKED(&ref.term->lock);
    const struct cluster *cluster = &ref.term->cluster;
    struct key_id current = encryption_current(cluster);

    if (records_check_current(cluster, error) < 0 || encryption_check_copy(cluster, &copy, error) < 0 ||
        choose(ref.term, &current, "has shown a saved copy of", request->caller, error) < 0)
        return NULL;
    return view_encryption(cluster);
}

/* Changing the key */

/* A standby answers too. */
json_t *get_master_keys(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    const struct master_config *config = ((struct leadership *)lead)->config;
    CS_AUTO(key_ring) ring = {0};
    json_t *ids = json_array();

    (void)request, (void)error;
    if (*config->key_file)
        key_ring_load(config->key_file, &ring, CS_IGNORED);
    for (size_t i = 0; i < ring.count; i++)
        json_array_append_new(ids, json_string(ring.keys[i].id.text));
    return json_pack("{s:o}", "keys", ids);
}

/* One that lacks the key could serve no volume after a takeover. Those that do not answer go into `unasked`.
 */
static int check_standbys(struct leadership *lead, struct term *term, const struct key_id *id,
                          json_t *unasked, struct cs_error *error)
{
    struct known_masters known = leadership_masters(lead);
    const struct rpc_call call = {"GET", MASTER_KEYS_ROUTE, NULL, STANDBY_MS};

    foreach (const struct master_origins *master, IN_ARRAY(known.items, known.count)) {
        if (strcmp(master->name, term->config->name) == 0)
            continue;

        json_auto_t *reply = rpc_send(term->client, master->secure + strlen("https://"), &call, error);
        struct key_copy held;

        if (!reply) {
            json_array_append_new(unasked, json_string(master->name));
        } else if (parse_copy(reply, &held, error) < 0 || !key_copy_has(&held, id)) {
            cs_error_set(error, CS_FAILED, 0, "the key file of Master %s lacks key %s", master->name,
                         id->text);
            return cs_hint(error, "give every Master the new key file first");
        }
    }
    return 0;
}

static int check_change(struct term *term, const struct key_copy *copy, struct cs_error *error)
{
    CS_LOCKED(&term->lock);

    return encryption_check_change(&term->cluster, copy, error);
}

static int record_change(struct term *term, const struct key_copy *copy, const struct caller *by,
                         struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);

    if (records_check_changeable(&term->cluster, cs_now_ms(), error) < 0 ||
        encryption_check_change(&term->cluster, copy, error) < 0)
        return -1;
    return choose(term, &copy->ids[0], "has changed to", by, error);
}

static bool is_resealing(const struct cluster *cluster)
{
    foreach (const struct volume *volume, IN_INDEX(&cluster->volumes))
        if (volume_record_is_encrypted(&volume->record) &&
            !key_id_equal(&volume->record.key.sealer, &cluster->encryption.chosen))
            return true;
    return false;
}

static json_t *await_change(struct term *term, struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    const struct cluster *cluster = &term->cluster;
    int64_t deadline = cs_now_ms() + ORDER_WAIT_MS;

    while (is_resealing(cluster))
        if (term_wait(term, deadline, "the volumes' keys to be sealed anew", error) < 0)
            return NULL;
    for (size_t i = 0; i < cluster->volumes.count;) {
        const struct volume *volume = cluster->volumes.items[i];

        if (hosts_have_stored(cluster, hosts_told_of_volume(cluster, volume), volume->serial,
                              &volume->record.id))
            i++;
        else if (term_wait(term, deadline, "the disks to take the new key", error) < 0)
            return NULL;
    }
    return view_encryption(cluster);
}

json_t *post_key_change(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    json_auto_t *unasked = json_array();
    struct key_copy copy;

    if (parse_copy(request->body, &copy, error) < 0 || !term_acquire_informed(&ref, lead, error))
        return NULL;
    keys_refresh(ref.term);
    if (check_change(ref.term, &copy, error) < 0 ||
        check_standbys(lead, ref.term, &copy.ids[0], unasked, error) < 0 ||
        record_change(ref.term, &copy, request->caller, error) < 0)
        return NULL;

    json_t *reply = await_change(ref.term, error);

    json_object_set(reply, "unasked_masters", unasked);
    return reply;
}
