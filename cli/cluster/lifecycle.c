/* coldstore disk retire, and coldstore events. */
#include <time.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "clientlib/scoped.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/json.h"

static void print_moves(const struct invocation *call, const json_t *moves)
{
    CS_AUTO(table) table = table_with_heading("GROUP-OR-VOLUME ROLE UP-TO TO");

    foreach (const json_t *move, IN_JSON(moves)) {
        table_add(&table, "%s", client_text(move, json_object_get(move, "volume") ? "volume" : "group"));
        table_add(&table, "%s", client_text(move, "role"));
        table_add(&table, "%s", cs_size_text((uint64_t)client_number(move, "region_bytes")).text);
        table_add(&table, "%s", client_text(move, "to"));
    }
    if (json_array_size(moves) > 0)
        output_table(call, &table);
}

static int run_retire(struct invocation *call, struct cs_error *error)
{
    const char *name = call->arguments[0];
    bool dry_run = option_given(call, "dry-run");
    bool cancel = option_given(call, "cancel");

    if (dry_run && cancel)
        return invocation_refuse(call, error, "--dry-run cannot go with --cancel");

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "disk", error);
    CS_FREED char *path = cs_sprintf("/v1/disks/%s/retire", name);
    json_auto_t *body = json_pack("{s:b, s:b}", "dry_run", dry_run, "cancel", cancel);
    json_t *reply = cluster ? client_post(cluster, path, body, error) : NULL;

    if (!reply)
        return -1;
    print_moves(call, json_object_get(reply, "moves"));
    if (cancel)
        output_line(call, "Disk %s stays, and is not retired unless you say so.", name);
    else if (dry_run)
        output_line(call, "Disk %s could retire. Nothing was changed.", name);
    else
        output_line(call, "Disk %s is retiring. It may be pulled when `coldstore wait` has returned.", name);
    output_document(call, reply);
    return 0;
}

const struct command disk_retire_command = {
    .words = "disk retire",
    .arguments = "NAME",
    .summary = "copy a disk's contents to others, so that it can be pulled",
    .details = "The disk serves until each copy is whole, so no redundancy is lost meanwhile.\n"
               "Local volumes on it are moved too, while they serve.",
    .options =
        (const struct command_option[]){
            {"dry-run", NULL, "only show where its contents would go", false},
            {"cancel", NULL, "keep the disk after all, or take it back once it has retired", false},
            {0}},
    .run = run_retire,
};

static int run_events(struct invocation *call, struct cs_error *error)
{
    unsigned last = UINT16_MAX;
    SCOPED_CLUSTER struct coldstore_cluster *cluster =
        option_number(call, "last", 1, UINT16_MAX, &last, error) < 0 ? NULL : client_open(call, error);
    json_auto_t *reply = cluster ? client_get(cluster, "/v1/events", error) : NULL;
    json_t *events = json_object_get(reply, "events");
    CS_AUTO(table) table = table_with_heading("TIME KIND DECISION");

    if (!reply)
        return -1;
    while (json_array_size(events) > last)
        json_array_remove(events, 0);
    foreach (const json_t *event, IN_JSON(events)) {
        time_t when = (time_t)client_number(event, "time");
        char text[32] = "";
        struct tm parts;

        if (gmtime_r(&when, &parts))
            strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%SZ", &parts);
        table_add(&table, "%s", text);
        table_add(&table, "%s", client_text(event, "kind"));
        table_add(&table, "%s", client_text(event, "text"));
    }
    output_table(call, &table);
    output_document(call, json_incref(events));
    return 0;
}

const struct command events_command = {
    .words = "events",
    .summary = "list what the cluster has decided by itself, and why",
    .options = (const struct command_option[]){{"last", "N", "only so many; 1024 are kept", false}, {0}},
    .run = run_events,
};
