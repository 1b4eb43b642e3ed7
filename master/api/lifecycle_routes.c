#include "master/api/lifecycle_routes.h"

#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "common/records/geometry.h"
#include "master/api/authorization.h"
#include "master/api/views/cluster_views.h"
#include "master/control/endpoint_commands.h"
#include "master/control/leadership.h"
#include "master/control/removal.h"
#include "master/plan/outdated_records.h"
#include "master/plan/upkeep/removal.h"
#include "master/plan/volume_lifecycle.h"
#include "master/state/assignment.h"
#include "master/state/spin_status.h"
#include "master/state/status.h"

/* Forgetting */

json_t *post_disk_forget(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    if (!term_acquire_informed(&ref, lead, error) || disk_forget(ref.term, request->name, error) < 0)
        return NULL;
    return json_pack("{s:s}", "name", request->name);
}

json_t *post_host_forget(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    json_auto_t *disks = json_array();

    if (!term_acquire_informed(&ref, lead, error) || host_forget(ref.term, request->name, disks, error) < 0)
        return NULL;
    return json_pack("{s:s, s:O}", "name", request->name, "disks", disks);
}

/* Locating */

/* `host` gets the one to ask for the device's other names, unless the disk is not online. */
static json_t *recorded_location(struct term *term, const char *name, const struct host **host,
                                 struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    const struct disk *disk = cluster_disk_named(&term->cluster, name, error);

    if (!disk)
        return NULL;

    const struct disk_record *record = &disk->record;

    *host = disk_is_online(disk) ? disk->host : NULL;
    return json_pack("{s:s, s:o, s:s, s:s, s:s, s:s, s:s, s:b, s:s, s:o, s:o, s:o, s:b, s:[]}", "name",
                     record->name, "id", cs_json_id(&record->id), "host", record->host, "rack",
                     disk->host->record.rack, "unit", record->unit, "bay", record->bay, "hub", disk->hub,
                     "online", disk_is_online(disk), "power", spin_state_names[disk_power(disk)], "path",
                     cs_json_text(*host ? disk->report->path : ""), "added_at", cs_json_text(record->path),
                     "size", cs_json_u64(record->size), "may_be_pulled", disk_may_be_forgotten(disk),
                     "links");
}

json_t *get_disk_location(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    const struct host *host = NULL;

    if (!term_acquire_informed(&ref, lead, error) ||
        authorize_disk(ref.term, request->caller, request->name, false, error) < 0)
        return NULL;

    json_t *location = recorded_location(ref.term, request->name, &host, error);

    if (!location || !host)
        return location;

    CS_FREED char *path =
        cs_sprintf("/v1/disks/%s/links", json_string_value(json_object_get(location, "id")));
    json_auto_t *reply =
        endpoint_call(ref.term, host, "GET", path, NULL, CS_IGNORED); /* version 0.1 has none */

    if (json_is_array(json_object_get(reply, "links")))
        json_object_set(location, "links", json_object_get(reply, "links"));
    return location;
}

/* The code */

static json_t *set_code(struct term *term, struct code code, bool force, bool dry_run, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    CS_FREED char *text = cs_sprintf("%u+%u", code.data, code.parity);
    CS_FREED char *news = cs_sprintf("the code is %s from now on, as the operator has asked", text);
    struct code_change change;

    if (records_check_changeable(&term->cluster, cs_now_ms(), error) < 0 ||
        code_change_plan(&term->cluster, code, force, &change, error) < 0)
        return NULL;
    if (!dry_run && (term_put_code(term, code, error) < 0 || term_put_event(term, "code", news, error) < 0))
        return NULL;

    bool is_known = change.tolerance.disks > 0;

    return json_pack("{s:s, s:o, s:o, s:o, s:o}", "code", text, "groups", cs_json_u64(change.work.groups),
                     "bytes", cs_json_u64(change.work.segments * CS_SEGMENT_BYTES), "survived_hosts",
                     is_known ? json_integer(change.work.lowest.hosts) : json_null(), "survives_hosts",
                     is_known ? json_integer(change.tolerance.hosts) : json_null());
}

json_t *post_code(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    char text[CS_NAME_SIZE] = "";
    bool force = false;
    bool dry_run = false;
    struct code code;

    cs_field_text(&fields, "code", CS_REQUIRED, text, sizeof text);
    cs_field_bool(&fields, "force", CS_OPTIONAL, &force);
    cs_field_bool(&fields, "dry_run", CS_OPTIONAL, &dry_run);
    if (cs_fields_done(&fields) < 0 || group_code_parse(text, &code.data, &code.parity, error) < 0 ||
        !term_acquire_informed(&ref, lead, error))
        return NULL;
    return set_code(ref.term, code, force, dry_run, error);
}

/* Renaming */

struct renaming {
    const struct caller *caller;
    const char *from;
    char to[CS_NAME_SIZE];
    struct cs_id id; /* of the volume, by which a repeat is known */
};

static int record_renaming(struct term *term, const struct renaming *renaming, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    CS_AUTO(volume_record) next = {0};
    const struct volume *done = index_find(&term->cluster.volumes, renaming->to);

    if (done && cs_id_equal(&done->record.id, &renaming->id))
        return 0;

    const struct volume *volume = cluster_volume_named(&term->cluster, renaming->from, error);

    if (!volume)
        return -1;
    if (!cs_id_equal(&volume->record.id, &renaming->id))
        return cs_fail(error, CS_INVALID, "that id is not volume %s's", renaming->from);
    if (volume_plan_rename(&term->cluster, volume, renaming->to, &next, error) < 0 ||
        term_put_volume(term, &next, error) < 0)
        return -1;
    cs_log("volume %s is now named %s", renaming->from, renaming->to);
    return 0;
}

/* A rescue goes by the name on the disks. */
static json_t *await_renaming(struct term *term, const struct renaming *renaming, struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    int64_t deadline = cs_now_ms() + ORDER_WAIT_MS;
    const struct volume *volume = cluster_volume_named(&term->cluster, renaming->to, error);
    uint64_t serial = volume ? volume->serial : 0;

    while (volume && !hosts_have_stored(&term->cluster, hosts_told_of_volume(&term->cluster, volume), serial,
                                        &renaming->id)) {
        if (term_wait(term, deadline, "the volume's disks to take its name", error) < 0)
            return NULL;
        volume = cluster_volume_named(&term->cluster, renaming->to, error);
    }
    return volume ? view_volume(&term->cluster, volume, term->config->unit) : NULL;
}

static void look_up_service(struct term *term, const struct cs_id *id, char service[CS_NAME_SIZE])
{
    CS_LOCKED(&term->lock);
    const struct volume *volume = index_find(&term->cluster.volumes_by_id, id);

    cs_format(service, CS_NAME_SIZE, "%s", volume ? volume->record.service : "");
}

/* Another service's request that is under way must not come to mean this volume. */
static int authorize_name(struct pin *pin, struct term *term, const struct renaming *renaming,
                          struct cs_error *error)
{
    char service[CS_NAME_SIZE];

    look_up_service(term, &renaming->id, service);
    return authorize_new_volume(pin, term, renaming->caller, renaming->to, service, error);
}

json_t *post_rename(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    CS_AUTO(pin) from = {0};
    CS_AUTO(pin) to = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct renaming renaming = {.caller = request->caller, .from = request->name};

    cs_field_id(&fields, "id", CS_REQUIRED, &renaming.id);
    cs_field_name(&fields, "name", CS_REQUIRED, renaming.to);
    if (!term_acquire_informed(&ref, lead, error) ||
        authorize_volume(&from, ref.term, request->caller, request->name, error) < 0 ||
        cs_fields_done(&fields) < 0 || authorize_name(&to, ref.term, &renaming, error) < 0 ||
        record_renaming(ref.term, &renaming, error) < 0)
        return NULL;
    return await_renaming(ref.term, &renaming, error);
}

json_t *get_volume_name(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_id id;

    if (term_acquire(&ref, lead, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->lock);
    const struct volume *volume =
        cs_id_parse(request->name, &id) ? index_find(&ref.term->cluster.volumes_by_id, &id) : NULL;

    if (!volume || volume->record.deleting || !caller_reaches(request->caller, volume->record.service))
        return cs_fail_null(error, CS_NOT_FOUND, "there is no volume with that id");
    return json_pack("{s:s}", "name", volume->record.name);
}
