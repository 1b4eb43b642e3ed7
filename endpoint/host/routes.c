#include "endpoint/host/routes.h"

#include "common/base/memory.h"
#include "common/json/message.h"
#include "common/records/geometry.h"
#include "endpoint/drive/device_links.h"
#include "endpoint/group/protocol/wire.h"
#include "endpoint/host/state.h"

enum {
    TREE_WAIT_MS = 1000
};

static json_t *report_of(struct host *host)
{
    CS_AUTO(host_report) report = {0};

    host_report(host, false, &report);
    return host_report_to_json(&report);
}

static json_t *assign(struct host *host, const struct rpc_request *request, bool hold, struct cs_error *error)
{
    CS_AUTO(assignment) assignment = {0};

    if (assignment_from_json(request->body, &assignment, error) < 0 ||
        host_assign(host, &assignment, hold, error) < 0)
        return NULL;
    return report_of(host);
}

static json_t *put_assignment(void *host, const struct rpc_request *request, struct cs_error *error)
{
    return assign(host, request, false, error);
}

static json_t *put_hold(void *host, const struct rpc_request *request, struct cs_error *error)
{
    return assign(host, request, true, error);
}

static json_t *post_disk(void *host, const struct rpc_request *request, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct format_order order = {.label.local_parity = CS_LOCAL_PARITY_DEFAULT};
    uint64_t epoch = 0;

    cs_field_u64(&fields, "epoch", CS_REQUIRED, &epoch);
    cs_field_id(&fields, "id", CS_REQUIRED, &order.label.disk);
    cs_field_name(&fields, "name", CS_REQUIRED, order.label.name);
    cs_field_name(&fields, "bay", CS_OPTIONAL, order.bay);
    cs_field_text(&fields, "path", *order.bay ? CS_OPTIONAL : CS_REQUIRED, order.path, sizeof order.path);
    cs_field_bool(&fields, "wipe", CS_OPTIONAL, &order.wipe);
    cs_field_bool(&fields, "dry_run", CS_OPTIONAL, &order.dry_run);
    cs_field_uint(&fields, "local_parity", CS_OPTIONAL, 0, CS_LOCAL_PARITY_MAX, &order.label.local_parity);
    if (cs_fields_done(&fields) < 0 || host_format(host, epoch, &order, error) < 0)
        return NULL;
    return json_pack("{s:o, s:s, s:o, s:o}", "path", cs_json_text(order.path), "bay", order.bay, "size",
                     cs_json_u64(order.label.size), "segments", cs_json_u64(order.label.segments));
}

static int read_id(const struct rpc_request *request, const char *kind, struct cs_id *id,
                   struct cs_error *error)
{
    return cs_id_parse(request->name, id)
               ? 0
               : cs_fail(error, CS_INVALID, "the path must name a %s by its id", kind);
}

static json_t *post_power(void *host, const struct rpc_request *request, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(request->body, error);
    enum spin_state state = cs_field_choice(&fields, "power", CS_REQUIRED, spin_state_names, SPIN_SPINNING);
    struct cs_id disk;
    uint64_t epoch = 0;
    bool wait = true;

    cs_field_u64(&fields, "epoch", CS_REQUIRED, &epoch);
    cs_field_bool(&fields, "wait", CS_OPTIONAL, &wait);
    if (cs_fields_done(&fields) < 0 || read_id(request, "disk", &disk, error) < 0 ||
        host_power(host, epoch, &disk, state, wait, error) < 0)
        return NULL;
    return report_of(host);
}

static json_t *post_scrub(void *host, const struct rpc_request *request, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct cs_id disk;
    struct cs_id scrub;
    uint64_t epoch = 0;

    if (read_id(request, "disk", &disk, error) < 0)
        return NULL;
    cs_field_u64(&fields, "epoch", CS_REQUIRED, &epoch);
    cs_field_id(&fields, "request", CS_REQUIRED, &scrub);
    if (cs_fields_done(&fields) < 0 || host_scrub(host, epoch, &disk, &scrub, error) < 0)
        return NULL;
    return report_of(host);
}

static json_t *get_links(void *host, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(host_report) report = {0};
    struct cs_id disk;

    if (read_id(request, "disk", &disk, error) < 0)
        return NULL;
    host_report(host, false, &report);
    for (size_t i = 0; i < report.disk_count; i++)
        if (cs_id_equal(&report.disks[i].id, &disk))
            return json_pack("{s:o}", "links", device_links("/dev/disk", report.disks[i].path));
    return cs_fail_null(error, CS_NOT_FOUND, "host %s does not have that disk", report.name);
}

static json_t *post_verify(void *host, const struct rpc_request *request, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct verdict verdict;
    struct cs_id group;
    uint64_t epoch = 0;

    cs_field_u64(&fields, "epoch", CS_REQUIRED, &epoch);
    if (read_id(request, "group", &group, error) < 0 || cs_fields_done(&fields) < 0 ||
        host_verify(host, epoch, &group, &verdict, error) < 0)
        return NULL;
    return json_pack("{s:b, s:o, s:o, s:o, s:o}", "consistent", verdict.consistent, "mismatched_blocks",
                     cs_json_u64(verdict.mismatched_blocks), "repaired_blocks",
                     cs_json_u64(verdict.repaired_blocks), "bytes_exchanged",
                     cs_json_u64(verdict.bytes_exchanged), "members_checked",
                     cs_json_u64(verdict.members_checked));
}

static json_t *post_inventory(void *host, const struct rpc_request *request, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(request->body, error);
    const json_t *devices = cs_field_array(&fields, "devices", CS_OPTIONAL);
    uint64_t epoch = 0;

    cs_field_u64(&fields, "epoch", CS_REQUIRED, &epoch);
    return cs_fields_done(&fields) < 0 ? NULL : host_inventory(host, epoch, devices, error);
}

static json_t *post_usb(void *context, const struct rpc_request *request, struct cs_error *error)
{
    const struct host *host = context;
    struct cs_fields fields = cs_fields_of(request->body, error);
    uint64_t known = 0;

    cs_field_u64(&fields, "known", CS_OPTIONAL, &known);
    if (cs_fields_done(&fields) < 0)
        return NULL;
    if (!host->bay_map) {
        cs_error_set(error, CS_NOT_FOUND, 0, "this host is in no unit");
        return cs_hint_null(error, "add \"unit\" to its endpoint's file");
    }

    CS_AUTO(usb_view) tree = bay_map_tree(host->bay_map, known, TREE_WAIT_MS);
    json_t *devices = json_array();

    for (size_t i = 0; i < tree.count; i++)
        json_array_append_new(devices, json_pack("{s:s, s:b}", "port", tree.devices[i].port, "block",
                                                 *tree.devices[i].node != '\0'));
    return json_pack("{s:o, s:o}", "number", cs_json_u64(tree.number), "devices", devices);
}

static json_t *get_export(void *host, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(host_report) report = {0};
    struct cs_id id;

    host_report(host, false, &report);
    for (size_t i = 0; report.serving && cs_id_parse(request->name, &id) && i < report.volume_count; i++)
        if (cs_id_equal(&report.volumes[i].id, &id) && report.volumes[i].exported_size > 0)
            return json_pack("{s:s, s:o}", "portal", report.portal, "revision",
                             cs_json_u64(report.volumes[i].revision));
    return cs_fail_null(error, CS_NOT_FOUND, "host %s does not export that volume", report.name);
}

static uint8_t *post_io(void *context, const uint8_t *body, size_t size, size_t *reply_size,
                        struct cs_error *error)
{
    const struct host *host = context;
    struct request request;
    CS_AUTO(reply) reply = {0};

    if (wire_read_request(body, size, &request, error) < 0)
        return NULL;
    if (!is_for_extent_server(&request))
        dispatcher_serve(host->dispatcher, &request, &reply);
    else if (extent_server_serve(host->extent_server, &request, &reply, &reply.error) == 0)
        reply.error.code = CS_OK;

    struct wire wire = wire_of_reply(request.op, &reply);

    *reply_size = wire.size;
    return wire.bytes;
}

const struct rpc_bytes_route endpoint_io_route = {"/v1/io", post_io};

static void *admit_append(void *context, const char *keys, const char *address, size_t size,
                          struct cs_error *error)
{
    return append_server_admit(((struct host *)context)->append_server, keys, address, size, error);
}

static uint8_t *post_append(void *pass, uint8_t *body, size_t size, size_t *reply_size,
                            struct cs_error *error)
{
    return append_pass_serve(pass, body, size, reply_size, error);
}

static void end_append(void *pass)
{
    append_pass_end(pass);
}

const struct rpc_keyed_route endpoint_append_route = {APPEND_PATH, APPEND_MESSAGE_MAX, admit_append,
                                                      post_append, end_append};

const struct rpc_route endpoint_routes[] = {
    {"PUT", "/v1/assignment", put_assignment, FOR_MASTERS},
    {"PATCH", "/v1/assignment", put_assignment, FOR_MASTERS},
    {"PUT", "/v1/hold", put_hold, FOR_MASTERS},
    {"POST", "/v1/disks", post_disk, FOR_MASTERS},
    {"POST", "/v1/disks/*/scrub", post_scrub, FOR_MASTERS},
    {"POST", "/v1/disks/*/power", post_power, FOR_MASTERS},
    {"GET", "/v1/disks/*/links", get_links, FOR_MASTERS},
    {"POST", "/v1/groups/*/verify", post_verify, FOR_MASTERS},
    {"POST", "/v1/inventory", post_inventory, FOR_MASTERS},
    {"POST", "/v1/usb", post_usb, FOR_HOSTS},
    {"GET", "/v1/exports/*", get_export, FOR_MASTERS},
    {0},
};
