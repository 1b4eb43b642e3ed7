#include "master/api/routes.h"

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/api/access_operations.h"
#include "master/api/audit.h"
#include "master/api/authentication.h"
#include "master/api/authorization.h"
#include "master/api/disk_operations.h"
#include "master/api/failover_routes.h"
#include "master/api/gateway_routes.h"
#include "master/api/group_operations.h"
#include "master/api/key_routes.h"
#include "master/api/lifecycle_routes.h"
#include "master/api/list_routes.h"
#include "master/api/mirror_routes.h"
#include "master/api/report_routes.h"
#include "master/api/request_parsing.h"
#include "master/api/rescue_operation.h"
#include "master/api/s3_key_routes.h"
#include "master/api/seal_operations.h"
#include "master/api/views/cluster_views.h"
#include "master/api/views/space_view.h"
#include "master/api/volume_operations.h"
#include "master/console/routes.h"
#include "master/console/sessions.h"
#include "master/control/endpoint_commands.h"
#include "master/control/heartbeats.h"
#include "master/control/leadership.h"
#include "master/notify/routes.h"
#include "master/plan/outdated_records.h"
#include "master/settings/replication.h"
#include "master/settings/routes.h"

static json_t *get_master(void *context, const struct rpc_request *request, struct cs_error *error)
{
    struct leadership *lead = context;
    struct leadership_status status = leadership_describe(lead);

    (void)request;
    (void)error;
    return json_pack("{s:s, s:o, s:b, s:o, s:i, s:b}", "name", lead->config->name, "cluster",
                     cs_json_id(&lead->config->cluster), "active", status.active, "epoch",
                     cs_json_u64(status.epoch), "spin_allowance_ms", (int)status.spin_allowance_ms, "waking",
                     status.waking);
}

/* Answers from the state alone, with the term's lock held. */
typedef json_t *query(const struct term *term);

static json_t *answer(struct leadership *lead, query *ask, const struct rpc_request *request,
                      struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct term *term = term_acquire_informed(&ref, lead, error);

    if (!term)
        return NULL;

    CS_LOCKED(&term->lock);

    return filter_for_caller(&term->cluster, request->caller, ask(term));
}

/* A request's hold on the term, and on the volume that it names. */
struct call {
    struct term_ref ref;
    struct pin pin;
};

static void call_clear(struct call *call)
{
    pin_clear(&call->pin);
    term_ref_clear(&call->ref);
}

/* For a request that harms no data, which may therefore name a volume of the S3 gateways. */
static struct term *call_on_any_volume(struct call *call, struct leadership *lead,
                                       const struct rpc_request *request, struct cs_error *error)
{
    struct term *term = term_acquire_informed(&call->ref, lead, error);

    return term && authorize_volume(&call->pin, term, request->caller, request->name, error) == 0 ? term
                                                                                                  : NULL;
}

static struct term *call_on_volume(struct call *call, struct leadership *lead,
                                   const struct rpc_request *request, struct cs_error *error)
{
    struct term *term = call_on_any_volume(call, lead, request, error);

    return term && protect_objects_on(term, request->caller, request->name, error) == 0 ? term : NULL;
}

static struct term *acquire_for_disk(struct term_ref *ref, struct leadership *lead,
                                     const struct rpc_request *request, bool alone, struct cs_error *error)
{
    struct term *term = term_acquire_informed(ref, lead, error);

    return term && authorize_disk(term, request->caller, request->name, alone, error) == 0 ? term : NULL;
}

static json_t *ask_status(const struct term *term)
{
    return view_status(&term->cluster, term->config->name, term->masters.items, term->masters.count,
                       cs_now_ms());
}

static json_t *get_status(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    json_t *status = answer(lead, ask_status, request, error);

    if (status)
        json_object_set_new(status, "console", json_sprintf("%s/", leadership_console(lead)));
    return status;
}

static json_t *ask_space(const struct term *term)
{
    return view_capacity(&term->cluster);
}

static json_t *get_space(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    return answer(lead, ask_space, request, error);
}

static json_t *get_volume(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(call) call = {0};
    struct term *term = call_on_any_volume(&call, lead, request, error);

    if (!term)
        return NULL;

    CS_LOCKED(&term->lock);
    const struct volume *volume = cluster_volume_named(&term->cluster, request->name, error);

    return volume ? view_volume(&term->cluster, volume, term->config->unit) : NULL;
}

static json_t *get_disk(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct term *term = acquire_for_disk(&ref, lead, request, false, error);

    if (!term)
        return NULL;

    CS_LOCKED(&term->lock);
    const struct disk *disk = cluster_disk_named(&term->cluster, request->name, error);

    return disk ? view_disk(disk) : NULL;
}

static json_t *ask_events(const struct term *term)
{
    return json_pack("{s:o}", "events", view_events(&term->events));
}

static json_t *get_events(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    return answer(lead, ask_events, request, error);
}

/* This comes from the records alone, so a client that reconnects waits for no report. */
static json_t *get_access(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    CS_AUTO(pin) pin = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct cs_id holder = {0};

    cs_field_id(&fields, "if_holder", CS_OPTIONAL, &holder);
    if (cs_fields_done(&fields) < 0 || term_acquire(&ref, lead, error) < 0 ||
        authorize_volume(&pin, ref.term, request->caller, request->name, error) < 0 ||
        protect_objects_on(ref.term, request->caller, request->name, error) < 0)
        return NULL;
    if (request->caller->mode != MODE_FULL)
        return volume_restricted_access(ref.term, request->name, request->caller, &holder, error);

    CS_LOCKED(&ref.term->lock);

    /* The name may since have been given to another volume. */
    if (records_check_current(&ref.term->cluster, error) < 0)
        return NULL;

    const struct volume *volume = cluster_volume_named(&ref.term->cluster, request->name, error);

    if (!volume || cluster_check_holder(&ref.term->cluster, volume->record.service, &holder, error) < 0)
        return NULL;
    return view_access(volume, ref.term->config);
}

static json_t *post_volume(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    CS_AUTO(pin) pin = {0};
    CS_AUTO(creation) creation = {0};

    if (!term_acquire_informed(&ref, lead, error) || parse_creation(request->body, &creation, error) < 0 ||
        authorize_new_volume(&pin, ref.term, request->caller, creation.name, creation.service, error) < 0)
        return NULL;
    creation.append_only = request->caller->mode == MODE_APPEND_ONLY;
    return volume_create(ref.term, &creation, error);
}

struct row_set_pins {
    struct pin each[ROW_SET_WIDTH_MAX];
};

static void row_set_pins_clear(struct row_set_pins *pins)
{
    for (size_t i = 0; i < CS_COUNT(pins->each); i++)
        pin_clear(&pins->each[i]);
}

static json_t *post_row_set(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    CS_AUTO(row_set_pins) pins = {0};
    CS_AUTO(row_set_creation) creation = {0};

    if (!term_acquire_informed(&ref, lead, error) || parse_row_set(request->body, &creation, error) < 0)
        return NULL;
    for (size_t i = 0; i < creation.count; i++)
        if (authorize_new_volume(&pins.each[i], ref.term, request->caller, creation.names[i],
                                 creation.each.service, error) < 0)
            return NULL;
    creation.each.append_only = request->caller->mode == MODE_APPEND_ONLY;
    return row_set_create(ref.term, &creation, error);
}

static json_t *post_grow(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(call) call = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    uint64_t size = read_size(&fields);
    struct cs_id holder = {0};

    cs_field_id(&fields, "if_holder", CS_OPTIONAL, &holder);
    if (!call_on_volume(&call, lead, request, error) || cs_fields_done(&fields) < 0)
        return NULL;
    return volume_grow(call.ref.term, request->name, size, &holder, error);
}

static json_t *post_delete(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(call) call = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct cs_id id;
    struct cs_id holder = {0};
    bool force = false;

    cs_field_id(&fields, "id", CS_REQUIRED, &id);
    cs_field_bool(&fields, "force", CS_OPTIONAL, &force);
    cs_field_id(&fields, "if_holder", CS_OPTIONAL, &holder);
    if (!call_on_volume(&call, lead, request, error) || cs_fields_done(&fields) < 0)
        return NULL;
    return volume_delete(call.ref.term, request->name, &id, &holder, force, error);
}

typedef json_t *order(struct term *term, const char *name, const json_t *body, struct cs_error *error);

static json_t *on_volume(struct leadership *lead, order *carry_out, const struct rpc_request *request,
                         struct cs_error *error)
{
    CS_AUTO(call) call = {0};
    struct term *term = call_on_volume(&call, lead, request, error);

    return term ? carry_out(term, request->name, request->body, error) : NULL;
}

typedef json_t *lease_order(struct term *term, const char *service, const struct caller *caller,
                            const json_t *body, struct cs_error *error);

static json_t *on_lease(struct leadership *lead, lease_order *carry_out, const struct rpc_request *request,
                        struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    if (authorize_service(request->caller, request->name, error) < 0 ||
        !term_acquire_informed(&ref, lead, error) ||
        (carry_out != lease_show && protect_objects(ref.term, request->caller, request->name, error) < 0))
        return NULL;
    return carry_out(ref.term, request->name, request->caller, request->body, error);
}

static json_t *post_rotate(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    return on_volume(lead, volume_rotate, request, error);
}

static json_t *post_allow(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    return on_volume(lead, volume_allow, request, error);
}

static json_t *get_lease(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    return on_lease(lead, lease_show, request, error);
}

static json_t *post_lease(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    return on_lease(lead, lease_take, request, error);
}

static json_t *post_seal(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    return on_lease(lead, lease_seal, request, error);
}

static json_t *post_release(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    return on_lease(lead, lease_release, request, error);
}

static json_t *post_accept(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(call) call = {0};
    struct term *term = call_on_any_volume(&call, lead, request, error);

    return term ? volume_accept(term, request->name, error) : NULL;
}

/* Passes on a failure, as NULL. */
static json_t *reply_with_disk(struct term *term, const struct disk *disk)
{
    CS_LOCKED(&term->lock);

    return disk ? view_disk(disk) : NULL;
}

static json_t *post_disk(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct addition addition;
    const struct disk *disk;

    if (!term_acquire_informed(&ref, lead, error) ||
        parse_addition(request->body, &ref.term->config->policy, &addition, error) < 0 ||
        disk_add(ref.term, &addition, &disk, error) < 0)
        return NULL;
    return addition.dry_run ? json_object() : reply_with_disk(ref.term, disk);
}

static json_t *post_replace(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct addition addition;
    bool force = false;

    cs_field_bool(&fields, "force", CS_OPTIONAL, &force);
    if (cs_fields_done(&fields) < 0 || !term_acquire_informed(&ref, lead, error) ||
        parse_addition(request->body, &ref.term->config->policy, &addition, error) < 0)
        return NULL;
    return disk_replace(ref.term, request->name, &addition, force, error);
}

static json_t *post_scrub(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct cs_id id;

    read_random_id(&fields, "request", &id);
    if (!term_acquire_informed(&ref, lead, error) || cs_fields_done(&fields) < 0)
        return NULL;
    return reply_with_disk(ref.term, disk_scrub(ref.term, request->name, &id, error));
}

static json_t *post_fail(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    bool force = false;

    cs_field_bool(&fields, "force", CS_OPTIONAL, &force);
    if (!term_acquire_informed(&ref, lead, error) || cs_fields_done(&fields) < 0)
        return NULL;
    return disk_fail(ref.term, request->name, force, error);
}

static json_t *post_erase(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    bool dry_run = false;

    cs_field_bool(&fields, "dry_run", CS_OPTIONAL, &dry_run);
    if (cs_fields_done(&fields) < 0 || !term_acquire_informed(&ref, lead, error))
        return NULL;
    return disk_erase(ref.term, request->name, dry_run, error);
}

static json_t *post_retire(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    bool dry_run = false;
    bool cancel = false;

    cs_field_bool(&fields, "dry_run", CS_OPTIONAL, &dry_run);
    cs_field_bool(&fields, "cancel", CS_OPTIONAL, &cancel);
    if (dry_run && cancel)
        cs_field_refuse(&fields, "cancel", "cannot go with \"dry_run\"");
    if (cs_fields_done(&fields) < 0 || !term_acquire_informed(&ref, lead, error))
        return NULL;
    return disk_retire(ref.term, request->name,
                       cancel    ? RETIRE_CANCEL
                       : dry_run ? RETIRE_PREVIEW
                                 : RETIRE,
                       error);
}

static json_t *post_power(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    enum spin_state state = cs_field_choice(&fields, "power", CS_REQUIRED, spin_state_names, SPIN_SPINNING);
    bool wait = true;

    cs_field_bool(&fields, "wait", CS_OPTIONAL, &wait);
    if (state != SPIN_SPINNING && request->caller->mode != MODE_FULL)
        return cs_fail_null(error, CS_DENIED, "token %s may only wake disks", request->caller->name);
    if (cs_fields_done(&fields) < 0 || !acquire_for_disk(&ref, lead, request, state != SPIN_SPINNING, error))
        return NULL;
    return disk_set_power(ref.term, request->name, state, wait, error);
}

static json_t *post_verify(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct cs_id group = {0};

    cs_field_id(&fields, "group", CS_OPTIONAL, &group);
    if (!term_acquire_informed(&ref, lead, error) || cs_fields_done(&fields) < 0)
        return NULL;
    return groups_verify(ref.term, &group, error);
}

static json_t *post_rescue(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    if (!term_acquire_informed(&ref, lead, error))
        return NULL;

    json_auto_t *devices = parse_devices(request->body, error);
    struct rescue_order rescue = {.devices = devices};

    if (!devices)
        return NULL;

    struct cs_fields fields = cs_fields_of(request->body, error);

    cs_field_bool(&fields, "update", CS_OPTIONAL, &rescue.update);
    cs_field_bool(&fields, "dry_run", CS_OPTIONAL, &rescue.dry_run);
    return cs_fields_done(&fields) < 0 ? NULL : rescue_metadata(ref.term, &rescue, error);
}

/* Writes wait for this, so it waits for no report. */
static json_t *post_revise(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct group_record proposal;

    if (term_acquire(&ref, lead, error) < 0 || parse_proposal(request, &proposal, error) < 0)
        return NULL;
    return group_revise(ref.term, &proposal, error);
}

static json_t *post_heartbeat(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    json_t *reply =
        term_acquire(&ref, lead, error) < 0 ? NULL : heartbeat_answer(ref.term, request->body, error);

    if (reply && !json_object_get(reply, "resend"))
        settings_answer_host(ref.term, request, reply);
    return reply;
}

const struct rpc_route master_routes[] = {
    {"GET", "/v1/master", get_master, FOR_ALL},
    {"GET", "/v1/whoami", get_whoami, FOR_ALL},
    {"GET", "/v1/tokens", get_tokens, FOR_ADMINS},
    {"POST", "/v1/tokens", post_token, FOR_ADMINS},
    {"POST", "/v1/tokens/*/rotate", post_token_rotate, FOR_ADMINS},
    {"POST", "/v1/tokens/*/revoke", post_token_revoke, FOR_ADMINS},
    {"GET", "/v1/quotas", get_quotas, FOR_VIEWERS | FOR_SERVICES},
    {"POST", "/v1/quotas/*", post_quota, FOR_ADMINS},
    {"GET", "/v1/certificates", get_certificates, FOR_VIEWERS},
    {"POST", "/v1/certificates/*/revoke", post_certificate_revoke, FOR_ADMINS},
    {"GET", "/v1/status", get_status, FOR_VIEWERS | FOR_SERVICES},
    {"GET", "/v1/space", get_space, FOR_VIEWERS},
    {"GET", "/v1/volumes", get_volumes, FOR_VIEWERS | FOR_SERVICES},
    {"POST", "/v1/volumes", post_volume, FOR_SERVICES | ALSO_APPENDERS},
    {"POST", "/v1/row-sets", post_row_set, FOR_SERVICES | ALSO_APPENDERS},
    {"GET", "/v1/volumes/*", get_volume, FOR_VIEWERS | FOR_SERVICES},
    {"GET", "/v1/volumes/*/access", get_access, FOR_SERVICES},
    {"POST", "/v1/volumes/*/access", get_access, FOR_SERVICES | ALSO_READERS},
    {"POST", "/v1/volumes/*/rotate", post_rotate, FOR_SERVICES},
    {"POST", "/v1/volumes/*/allow", post_allow, FOR_SERVICES},
    {"GET", "/v1/leases/*", get_lease, FOR_VIEWERS | FOR_SERVICES},
    {"POST", "/v1/leases/*", post_lease, FOR_SERVICES | ALSO_APPENDERS},
    {"POST", "/v1/leases/*/release", post_release, FOR_SERVICES | ALSO_APPENDERS},
    {"POST", "/v1/leases/*/seal", post_seal, FOR_SERVICES | ALSO_APPENDERS},
    {"GET", "/v1/mirrors", get_mirrors, FOR_VIEWERS | FOR_SERVICES},
    {"POST", "/v1/mirrors", post_mirror, FOR_SERVICES | ALSO_APPENDERS},
    {"POST", "/v1/mirrors/forget", post_mirror_forget, FOR_SERVICES},
    {"POST", "/v1/volumes/*/grow", post_grow, FOR_SERVICES},
    {"POST", "/v1/volumes/*/delete", post_delete, FOR_SERVICES},
    {"GET", "/v1/disks", get_disks, FOR_VIEWERS | FOR_SERVICES},
    {"POST", "/v1/disks", post_disk, FOR_ADMINS},
    {"GET", "/v1/disks/*", get_disk, FOR_VIEWERS | FOR_SERVICES},
    {"POST", "/v1/disks/*/scrub", post_scrub, FOR_ADMINS},
    {"POST", "/v1/volumes/*/accept", post_accept, FOR_SERVICES},
    {"POST", "/v1/disks/*/fail", post_fail, FOR_ADMINS},
    {"POST", "/v1/disks/*/power", post_power, FOR_SERVICES | ALSO_READERS},
    {"POST", "/v1/disks/*/retire", post_retire, FOR_ADMINS},
    {"POST", "/v1/disks/*/replace", post_replace, FOR_ADMINS},
    {"POST", "/v1/disks/*/erase", post_erase, FOR_ADMINS},
    {"GET", "/v1/key", get_key, FOR_VIEWERS},
    {"POST", "/v1/key/saved", post_key_saved, FOR_ADMINS},
    {"POST", "/v1/key/change", post_key_change, FOR_ADMINS},
    {"GET", MASTER_KEYS_ROUTE, get_master_keys, FOR_MASTERS},
    {"POST", "/v1/disks/*/forget", post_disk_forget, FOR_ADMINS},
    {"GET", "/v1/disks/*/location", get_disk_location, FOR_VIEWERS | FOR_SERVICES},
    {"POST", "/v1/hosts/*/forget", post_host_forget, FOR_ADMINS},
    {"POST", "/v1/volumes/*/rename", post_rename, FOR_SERVICES},
    {"GET", "/v1/volumes/*/name", get_volume_name, FOR_VIEWERS | FOR_SERVICES},
    {"POST", "/v1/code", post_code, FOR_ADMINS},
    {"GET", "/v1/events", get_events, FOR_VIEWERS},
    {"GET", "/v1/audit", get_audit, FOR_VIEWERS},
    {"POST", "/v1/gateways/changes", post_bucket_change, FOR_GATEWAYS},
    {"GET", "/v1/tasks", get_tasks, FOR_VIEWERS},
    {"POST", "/v1/schedule", post_schedule, FOR_ADMINS},
    {"GET", "/v1/usage", get_usage, FOR_VIEWERS},
    {"GET", "/v1/checks", get_checks, FOR_VIEWERS},
    {"POST", "/v1/services/*/reports", post_service_report, FOR_SERVICES | ALSO_APPENDERS},
    {"GET", "/v1/channels", get_channels, FOR_ADMINS},
    {"POST", "/v1/channels", post_channel, FOR_ADMINS},
    {"POST", "/v1/channels/*/test", post_channel_test, FOR_ADMINS},
    {"POST", "/v1/channels/*/delete", post_channel_delete, FOR_ADMINS},
    {"POST", "/v1/console/links", post_console_link, FOR_VIEWERS},
    {"POST", SESSIONS_ROUTE, post_console_session, FOR_VIEWERS},
    {"POST", "/v1/console/sign-out", post_console_sign_out, FOR_VIEWERS},
    {"GET", "/v1/watts/*", get_watts, FOR_VIEWERS},
    {"GET", "/v1/groups", get_groups, FOR_VIEWERS},
    {"POST", "/v1/groups/*/revise", post_revise, FOR_HOSTS},
    {"POST", "/v1/verify", post_verify, FOR_ADMINS},
    {"POST", "/v1/rescue/metadata", post_rescue, FOR_ADMINS},
    {"POST", "/v1/heartbeat", post_heartbeat, FOR_HOSTS},
    {"POST", "/v1/controllers/heartbeat", post_controller_heartbeat, FOR_HOSTS},
    {"POST", "/v1/controllers/failover", post_controller_failover, FOR_ADMINS},
    {"POST", "/v1/master/failover", post_master_failover, FOR_ADMINS},
    {"GET", "/v1/fabric", get_fabric, FOR_VIEWERS},
    {"POST", "/v1/moves", post_moves, FOR_ADMINS},
    {"GET", "/v1/hosts", get_hosts, FOR_VIEWERS | FOR_MASTERS},
    {"POST", "/v1/hosts/*/drain", post_drain, FOR_ADMINS},
    {"POST", "/v1/hosts/*/failover", post_host_failover, FOR_ADMINS},
    {"POST", "/v1/hosts/*/restore", post_restore, FOR_ADMINS},
    {"GET", "/v1/targets/*", get_target, FOR_MASTERS},
    {"POST", "/v1/discovery", post_discovery, FOR_MASTERS},
    {"GET", "/v1/s3/keys", get_s3_keys, FOR_ADMINS},
    {"POST", "/v1/s3/keys", post_s3_key, FOR_ADMINS},
    {"POST", "/v1/s3/keys/*/revoke", post_s3_key_revoke, FOR_ADMINS},
    {"GET", "/v1/s3/buckets", get_buckets, FOR_VIEWERS},
    {"GET", "/v1/s3/buckets/*", get_bucket, FOR_VIEWERS},
    {"POST", "/v1/s3/buckets/*/quota", post_bucket_quota, FOR_ADMINS},
    {"GET", "/v1/s3/mirrors", get_bucket_mirrors, FOR_VIEWERS},
    {"POST", "/v1/s3/mirrors/*", post_bucket_mirror, FOR_ADMINS},
    {"POST", "/v1/s3/mirrors/*/remove", post_bucket_mirror_remove, FOR_ADMINS},
    {"GET", "/v1/gateways", get_gateways, FOR_VIEWERS},
    {"POST", "/v1/gateways/*/forget", post_gateway_forget, FOR_ADMINS},
    {"POST", "/v1/gateways/heartbeat", post_gateway_heartbeat, FOR_GATEWAYS},
    {"POST", "/v1/gateways/key", post_gateway_key, FOR_GATEWAYS},
    {"POST", "/v1/gateways/orders", post_gateway_orders, FOR_GATEWAYS},
    {0},
};
