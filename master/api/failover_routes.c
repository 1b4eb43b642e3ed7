#include "master/api/failover_routes.h"

#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/config/identity.h"
#include "common/json/message.h"
#include "master/api/audit.h"
#include "master/api/move_operations.h"
#include "master/api/views/survey.h"
#include "master/api/views/unit_views.h"
#include "master/api/visible_targets.h"
#include "master/console/monitor.h"
#include "master/control/fabric_loop.h"
#include "master/control/leadership.h"
#include "master/plan/outdated_records.h"
#include "master/state/status.h"

json_t *post_controller_heartbeat(void *context, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    json_t *reply =
        term_acquire(&ref, context, error) < 0 ? NULL : controller_answer(ref.term, request->body, error);

    if (reply)
        json_object_set_new(reply, "revoked",
                            cs_identity_revocations(ref.term->config->credentials.identity));
    return reply;
}

/* The unit of that number, once it has a primary Controller or has had the time to get one. */
static struct unit *unit_number(struct term *term, size_t number)
{
    CS_LOCKED(&term->lock);
    struct unit *unit = number < term->cluster.units.count ? term->cluster.units.items[number] : NULL;

    while (unit && !term->over && !unit_view(unit, cs_now_ms()) &&
           cs_wait_until(&term->changed, &term->lock, term->began_ms + HOST_GRACE_MS))
        ;
    return unit;
}

json_t *get_fabric(void *context, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct term *term = term_acquire_informed(&ref, context, error);
    struct unit *unit;

    (void)request;
    if (!term)
        return NULL;

    json_t *units = json_array();

    for (size_t i = 0; (unit = unit_number(term, i)); i++) {
        struct cs_error shows_as_no_parts;
        json_auto_t *fabric = controller_call(term, unit, "GET", "/v1/fabric", NULL, &shows_as_no_parts);
        CS_LOCKED(&term->lock);

        json_array_append_new(
            units, view_fabric(&term->cluster, unit, json_object_get(fabric, "parts"), cs_now_ms()));
    }
    return json_pack("{s:o}", "units", units);
}

/* A portal must know them before a Master dies, so this waits for no report. */
json_t *get_hosts(void *context, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    (void)request;
    if (term_acquire(&ref, context, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->lock);
    CS_AUTO(status_scope) scope = survey_scope(&ref.term->cluster, cs_now_ms());

    return json_pack("{s:o}", "hosts", view_hosts(&ref.term->cluster, &scope));
}

json_t *get_target(void *context, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_id id;

    if (term_acquire(&ref, context, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->lock);
    const struct cluster *cluster = &ref.term->cluster;
    const struct volume *volume =
        cs_id_parse(request->name, &id) ? index_find(&cluster->volumes_by_id, &id) : NULL;

    /* The portal then asks the hosts, which may go on serving what a better informed Master gave them. */
    if (records_check_current(cluster, error) < 0)
        return NULL;
    if (volume && !volume->record.deleting)
        return json_pack("{s:s, s:s}", "host", volume->record.host, "address", volume->host->record.address);
    /* Hosts go on serving while an emptied ZooKeeper waits to be refilled. */
    return cs_fail_null(error, cluster->disks.count && !cluster->unconfirmed ? CS_NOT_FOUND : CS_UNAVAILABLE,
                        "there is no volume with that id");
}

json_t *post_discovery(void *context, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct target_query query;

    if (target_query_from_json(request->body, &query, error) < 0 || term_acquire(&ref, context, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->lock);
    const struct master_config *config = ref.term->config;

    /* An initiator forgets the targets that a list lacks, and an emptied ZooKeeper has none. */
    if (ref.term->cluster.disks.count == 0)
        return cs_fail_null(error, CS_UNAVAILABLE, "no disk is on record");
    if (records_check_current(&ref.term->cluster, error) < 0)
        return NULL;

    CS_AUTO(target_list) list = visible_targets(&ref.term->cluster, &config->secret, &query);

    CS_COPY(list.portal, config->url_portal);
    return target_list_to_json(&list);
}

static int parse_move(const json_t *json, void *item, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);
    struct disk_move *move = item;

    cs_field_name(&fields, "disk", CS_REQUIRED, move->disk);
    cs_field_name(&fields, "host", CS_REQUIRED, move->host);
    return cs_fields_done(&fields);
}

json_t *post_moves(void *context, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    size_t count = 0;
    bool force = false;

    if (!term_acquire_informed(&ref, context, error))
        return NULL;

    struct cs_fields fields = cs_fields_of(request->body, error);
    CS_FREED struct disk_move *moves =
        cs_field_items(&fields, "moves", MOVES_MAX, parse_move, sizeof *moves, &count);

    cs_field_bool(&fields, "force", CS_OPTIONAL, &force);
    if (count == 0)
        cs_field_refuse(&fields, "moves", "is empty");
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < i; j++)
            if (strcmp(moves[i].disk, moves[j].disk) == 0)
                cs_field_refuse(&fields, "moves", "has disk %s twice", moves[i].disk);
    return cs_fields_done(&fields) < 0 ? NULL : disks_move(ref.term, moves, count, force, error);
}

json_t *post_drain(void *context, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    return term_acquire_informed(&ref, context, error) ? host_drain(ref.term, request->name, false, error)
                                                       : NULL;
}

json_t *post_host_failover(void *context, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    return term_acquire_informed(&ref, context, error) ? host_drain(ref.term, request->name, true, error)
                                                       : NULL;
}

json_t *post_restore(void *context, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    return term_acquire_informed(&ref, context, error) ? host_restore(ref.term, request->name, error) : NULL;
}

static int check_standby(struct term *term, struct cs_error *error)
{
    CS_LOCKED(&term->lock);

    for (size_t i = 0; i < term->masters.count; i++)
        if (strcmp(term->masters.items[i], term->config->name) != 0)
            return 0;
    cs_error_set(error, CS_FAILED, 0, "Master %s has no standby to hand over to", term->config->name);
    return cs_hint(error, "start another Master");
}

json_t *post_master_failover(void *context, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    char from[CS_NAME_SIZE];

    cs_field_name(&fields, "from", CS_REQUIRED, from);
    if (term_acquire(&ref, context, error) < 0 || cs_fields_done(&fields) < 0)
        return NULL;
    if (strcmp(from, ref.term->config->name) == 0) {
        if (check_standby(ref.term, error) < 0 ||
            audit_record(ref.term, request, "master failover", from, error) < 0)
            return NULL;
        monitor_store_history(((struct leadership *)context)->monitor);
        cs_log("handing over to a standby on request");
        leadership_yield(context);
    }
    return json_object();
}

json_t *post_controller_failover(void *context, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    char unit[CS_NAME_SIZE] = "";
    char from[CS_NAME_SIZE] = "";

    cs_field_name(&fields, "unit", CS_OPTIONAL, unit);
    cs_field_name(&fields, "from", CS_OPTIONAL, from);
    if (!term_acquire_informed(&ref, context, error) || cs_fields_done(&fields) < 0)
        return NULL;
    return controller_fail_over(ref.term, unit, from, error);
}
