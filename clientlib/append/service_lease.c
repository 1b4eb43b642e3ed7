#include "clientlib/append/service_lease.h"

#include "common/base/memory.h"
#include "common/json/message.h"

static int read_lease(json_t *reply, struct service_lease *lease, struct cs_error *error)
{
    json_auto_t *owned = reply;

    if (!owned)
        return -1;

    struct cs_fields fields = cs_fields_of(owned, error);
    const char *note = json_string_value(json_object_get(owned, "note"));
    const char *who = json_string_value(json_object_get(owned, "who"));

    cs_field_u64(&fields, "epoch", CS_REQUIRED, &lease->epoch);
    cs_field_bool(&fields, "held", CS_REQUIRED, &lease->held);
    lease->term = (struct cs_id){0};
    cs_field_id(&fields, "term", CS_OPTIONAL, &lease->term);
    lease->has_seals = json_object_get(owned, "summarized") != NULL;
    lease->summarized = json_is_true(json_object_get(owned, "summarized"));
    lease->append_only = json_is_true(json_object_get(owned, "append_only"));
    CS_COPY(lease->note, note ? note : "");
    CS_COPY(lease->who, who ? who : "");
    return cs_fields_done(&fields);
}

int service_lease_look(struct coldstore_cluster *cluster, const char *service, struct service_lease *lease,
                       struct cs_error *error)
{
    struct route route;

    if (route_to(&route, "lease", service, "", error) < 0)
        return -1;
    return read_lease(cluster_get(cluster, route.path, error), lease, error);
}

int service_lease_ask(struct coldstore_cluster *cluster, const char *service,
                      const struct lease_request *request, struct service_lease *lease,
                      struct cs_error *error)
{
    json_auto_t *body = json_pack("{s:o, s:o, s:i, s:o, s:b, s:b}", "holder", cs_json_id(&request->holder),
                                  "who", cs_json_text(request->who), "seconds", (int)request->seconds,
                                  "epoch", cs_json_u64(request->epoch), "seals", request->knows_seals,
                                  "only_adds", request->only_adds);
    struct route route;

    if (request->note)
        json_object_update_new(body, json_pack("{s:s, s:o}", "note", request->note, "note_serial",
                                               cs_json_u64(request->note_serial)));
    if (route_to(&route, "lease", service, "", error) < 0)
        return -1;
    return read_lease(cluster_post(cluster, route.path, body, error), lease, error);
}

void service_lease_release(struct coldstore_cluster *cluster, const char *service, const struct cs_id *holder,
                           const char *note)
{
    json_auto_t *body = json_pack("{s:o, s:s*}", "holder", cs_json_id(holder), "note", note);
    struct route route;

    if (route_to(&route, "lease", service, "/release", CS_IGNORED) == 0)
        json_decref(cluster_post(cluster, route.path, body, CS_IGNORED));
}
