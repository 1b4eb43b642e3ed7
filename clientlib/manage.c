/* The management calls that are one request to the Master. */
#include <inttypes.h>
#include <string.h>

#include "clientlib/cluster.h"
#include "clientlib/replies.h"
#include "clientlib/result.h"
#include "clientlib/scoped.h"
#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/json/message.h"

#define PATH_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-"

/* The id lets the Master tell a repeat from a second request. */
static json_t *new_request(void)
{
    struct cs_id id = cs_id_random();

    return json_pack("{s:o}", "request", cs_json_id(&id));
}

/* NULL leaves the field out. */
static int set_text(json_t *body, const char *key, const char *text, struct cs_error *error)
{
    if (text && json_object_set_new(body, key, json_string(text)) < 0)
        return cs_fail(error, CS_INVALID, "the %s %s is not UTF-8", key, cs_quote(text).text);
    return 0;
}

static int set_number(json_t *body, const char *key, uint64_t number, struct cs_error *error)
{
    if (number > INT64_MAX)
        return cs_fail(error, CS_INVALID, "the %s %" PRIu64 " is too large", key, number);
    json_object_set_new(body, key, cs_json_u64(number));
    return 0;
}

static json_t *get_named(struct coldstore_cluster *cluster, const char *kind, const char *name,
                         const char *action, struct cs_error *error)
{
    struct route route;

    return route_to(&route, kind, name, action, error) < 0 ? NULL : cluster_get(cluster, route.path, error);
}

struct coldstore_status *coldstore_status_get(struct coldstore_cluster *cluster,
                                              struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);

    return status_of_reply(cluster_get(cluster, "/v1/status", inner), inner);
}

struct coldstore_volume_info *coldstore_volume_create(struct coldstore_cluster *cluster, const char *name,
                                                      uint64_t size,
                                                      const struct coldstore_create_options *options,
                                                      struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    const struct client_file *client = &cluster->file;
    struct coldstore_create_options chosen = {0};
    json_auto_t *body = new_request();

    if (options_adopt(&chosen, sizeof chosen, options, inner) < 0 ||
        cs_name_check("volume", name ? name : "", inner) < 0 || set_text(body, "name", name, inner) < 0 ||
        set_number(body, "size", size, inner) < 0 || set_text(body, "service", chosen.service, inner) < 0 ||
        set_text(body, "protect", chosen.protect, inner) < 0 ||
        (chosen.stripe && set_number(body, "stripe", chosen.stripe, inner) < 0) ||
        (client->host[0] && set_text(body, "near_host", client->host, inner) < 0) ||
        (client->rack[0] && set_text(body, "near_rack", client->rack, inner) < 0))
        return NULL;
    return volume_of_reply(cluster_post(cluster, "/v1/volumes", body, inner), inner);
}

struct coldstore_volume_info *coldstore_volume_lookup(struct coldstore_cluster *cluster, const char *name,
                                                      struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);

    return volume_of_reply(get_named(cluster, "volume", name, "", inner), inner);
}

struct coldstore_volume_info **coldstore_volume_list(struct coldstore_cluster *cluster,
                                                     struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);

    return volumes_of_reply(cluster_get_list(cluster, "volumes", inner), inner);
}

struct coldstore_volume_info *coldstore_volume_grow(struct coldstore_cluster *cluster, const char *name,
                                                    uint64_t size, struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    json_auto_t *body = json_object();
    struct route route;

    if (route_to(&route, "volume", name, "/grow", inner) < 0 || set_number(body, "size", size, inner) < 0)
        return NULL;
    return volume_of_reply(cluster_post(cluster, route.path, body, inner), inner);
}

int coldstore_volume_delete(struct coldstore_cluster *cluster, const char *name, const char *id,
                            struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    SCOPED_RESULT struct coldstore_volume_info *volume = NULL;
    json_auto_t *body = json_object();
    struct route route;

    if (!id) {
        volume = coldstore_volume_lookup(cluster, name, error);
        if (!volume)
            return -1;
        id = volume->id;
    }
    if (route_to(&route, "volume", name, "/delete", inner) < 0 || set_text(body, "id", id, inner) < 0)
        return -1;

    json_auto_t *reply = cluster_post(cluster, route.path, body, inner);

    return reply ? 0 : -1;
}

struct coldstore_volume_info *coldstore_volume_accept(struct coldstore_cluster *cluster, const char *name,
                                                      struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    json_auto_t *body = json_object();
    struct route route;

    if (route_to(&route, "volume", name, "/accept", inner) < 0)
        return NULL;
    return volume_of_reply(cluster_post(cluster, route.path, body, inner), inner);
}

static char *result_of_text(const char *text)
{
    size_t size = strlen(text) + 1;

    return memcpy(result_new(size, 1), text, size);
}

char *coldstore_volume_url(struct coldstore_cluster *cluster, const char *name, struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    SCOPED_RESULT struct volume_access *access =
        access_of_reply(get_named(cluster, "volume", name, "/access", inner), inner);

    if (!access)
        return NULL;

    CS_FREED char *url = cs_sprintf("iscsi://%s%%%s@%s/%s/%u", access->user, access->secret,
                                    access->url_portal, access->target, access->lun);

    return result_of_text(url);
}

/* Parameters may follow it. */
static bool is_route(const char *path)
{
    size_t length = strspn(path, PATH_CHARACTERS);
    const char *query = path + length;

    return strncmp(path, "/v1/", 4) == 0 && !memmem(path, length, "..", 2) &&
           (!*query || (*query == '?' && !query[1 + strspn(query + 1, PATH_CHARACTERS "=&")]));
}

char *coldstore_call(struct coldstore_cluster *cluster, const char *path, const char *body,
                     struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    json_error_t syntax;
    json_auto_t *request = body ? json_loads(body, 0, &syntax) : NULL;

    if (!path || !is_route(path))
        return cs_fail_null(inner, CS_INVALID, "the path must be a route under /v1/");
    if (body && !json_is_object(request))
        return cs_fail_null(inner, CS_INVALID, "the body is not a JSON object%s%s", request ? "" : ": ",
                            request ? "" : syntax.text);

    json_auto_t *reply =
        body ? cluster_post(cluster, path, request, inner) : cluster_get(cluster, path, inner);
    CS_FREED char *text = reply ? json_dumps(reply, JSON_COMPACT) : NULL;

    return reply ? result_of_text(text ? text : "{}") : NULL;
}

struct coldstore_disk_info *coldstore_disk_add(struct coldstore_cluster *cluster, const char *path,
                                               const struct coldstore_add_options *options,
                                               struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    struct coldstore_add_options chosen = {0};
    json_auto_t *body = new_request();

    if (options_adopt(&chosen, sizeof chosen, options, inner) < 0 ||
        set_text(body, "bay", chosen.bay, inner) < 0 || set_text(body, "unit", chosen.unit, inner) < 0 ||
        set_text(body, "path", path, inner) < 0 || set_text(body, "host", chosen.host, inner) < 0 ||
        set_text(body, "batch", chosen.batch, inner) < 0)
        return NULL;
    if (chosen.no_burn_in || chosen.burn_in_seconds)
        json_object_set_new(body, "burn_in", json_integer(chosen.no_burn_in ? 0 : chosen.burn_in_seconds));
    json_object_set_new(body, "milliwatts", json_integer(chosen.milliwatts));
    json_object_set_new(body, "wipe", json_boolean(chosen.wipe));
    return disk_of_reply(cluster_post(cluster, "/v1/disks", body, inner), inner);
}

struct coldstore_disk_info *coldstore_disk_lookup(struct coldstore_cluster *cluster, const char *name,
                                                  struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);

    return disk_of_reply(get_named(cluster, "disk", name, "", inner), inner);
}

struct coldstore_disk_info **coldstore_disk_list(struct coldstore_cluster *cluster,
                                                 struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);

    return disks_of_reply(cluster_get_list(cluster, "disks", inner), inner);
}

struct coldstore_disk_info *coldstore_disk_power(struct coldstore_cluster *cluster, const char *name,
                                                 enum coldstore_power power, struct coldstore_error *error)
{
    static const char *const states[] = {[COLDSTORE_WAKE] = "spinning",
                                         [COLDSTORE_PREWAKE] = "spinning",
                                         [COLDSTORE_SLEEP] = "standby",
                                         [COLDSTORE_OFF] = "off"};
    struct cs_error *inner = INNER_ERROR(error);
    struct route route;

    if (power < COLDSTORE_WAKE || power > COLDSTORE_OFF)
        return cs_fail_null(inner, CS_INVALID, "%d is no coldstore_power", (int)power);

    json_auto_t *body = json_pack("{s:s, s:b}", "power", states[power], "wait", power != COLDSTORE_PREWAKE);

    if (route_to(&route, "disk", name, "/power", inner) < 0)
        return NULL;
    return disk_of_reply(cluster_post(cluster, route.path, body, inner), inner);
}

struct coldstore_disk_info *coldstore_disk_fail(struct coldstore_cluster *cluster, const char *name,
                                                bool force, struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    json_auto_t *body = json_pack("{s:b}", "force", force);
    struct route route;

    if (route_to(&route, "disk", name, "/fail", inner) < 0)
        return NULL;
    return disk_of_reply(cluster_post(cluster, route.path, body, inner), inner);
}

struct coldstore_group_info **coldstore_group_list(struct coldstore_cluster *cluster,
                                                   struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);

    return groups_of_reply(cluster_get_list(cluster, "groups", inner), inner);
}

struct coldstore_rescue_info *coldstore_rescue_metadata(struct coldstore_cluster *cluster,
                                                        const char *const *devices,
                                                        struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    json_auto_t *body = json_pack("{s:[]}", "devices");

    for (; devices && *devices; devices++) {
        if (json_array_append_new(json_object_get(body, "devices"), json_string(*devices)) < 0)
            return cs_fail_null(inner, CS_INVALID, "the path %s is not UTF-8", cs_quote(*devices).text);
    }
    return refill_of_reply(cluster_post(cluster, "/v1/rescue/metadata", body, inner), inner);
}
