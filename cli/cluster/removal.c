/* The commands with which hardware leaves: coldstore disk locate, disk forget and host forget. */
#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/json.h"

static void add_if_known(struct table *table, const char *label, const json_t *location, const char *key)
{
    if (json_string_length(json_object_get(location, key)) > 0)
        table_pair(table, label, "%s", client_text(location, key));
}

static int run_locate(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "disk", error);
    CS_FREED char *path = cs_sprintf("/v1/disks/%s/location", call->arguments[0]);
    json_t *location = cluster ? client_get(cluster, path, error) : NULL;
    CS_AUTO(table) table = {.columns = 2};

    if (!location)
        return -1;
    add_if_known(&table, "rack", location, "rack");
    add_if_known(&table, "host", location, "host");
    add_if_known(&table, "unit", location, "unit");
    add_if_known(&table, "bay", location, "bay");
    add_if_known(&table, "on hub", location, "hub");
    add_if_known(&table, "device", location, "path");
    if (!json_equal(json_object_get(location, "path"), json_object_get(location, "added_at")))
        add_if_known(&table, "added as", location, "added_at");
    foreach (const json_t *link, IN_JSON(json_object_get(location, "links")))
        table_pair(&table, "also", "%s", json_is_string(link) ? json_string_value(link) : "");
    table_pair(&table, "size", "%s", cs_size_text((uint64_t)client_number(location, "size")).text);
    table_pair(&table, "power", "%s",
               json_is_true(json_object_get(location, "online")) ? client_text(location, "power")
                                                                 : "not known: it is not online");
    table_pair(&table, "may be pulled", "%s",
               json_is_true(json_object_get(location, "may_be_pulled")) ? "yes" : "no");
    output_table(call, &table);
    output_document(call, location);
    return 0;
}

const struct command disk_locate_command = {
    .words = "disk locate",
    .arguments = "NAME",
    .summary = "say where a disk sits: its rack, host, bay and device",
    .details = "It wakes no disk. The device's other names tell its serial number and its port.",
    .run = run_locate,
};

static json_t *forget(struct invocation *call, const char *kind, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, kind, error);
    CS_FREED char *path = cs_sprintf("/v1/%ss/%s/forget", kind, call->arguments[0]);

    return cluster ? client_post(cluster, path, NULL, error) : NULL;
}

static int run_disk_forget(struct invocation *call, struct cs_error *error)
{
    json_t *reply = forget(call, "disk", error);

    if (!reply)
        return -1;
    output_line(call, "Disk %s is forgotten. Nothing on it was erased.", call->arguments[0]);
    output_document(call, reply);
    return 0;
}

const struct command disk_forget_command = {
    .words = "disk forget",
    .arguments = "NAME",
    .summary = "take a disk that has expired, and holds nothing, out of the records",
    .details = "To use the device again, add it with `disk add --wipe`.",
    .options = (const struct command_option[]){OPTION_NEVER_ASKS, {0}},
    .run = run_disk_forget,
};

static int run_host_forget(struct invocation *call, struct cs_error *error)
{
    json_t *reply = forget(call, "host", error);

    if (!reply)
        return -1;

    const json_t *disks = json_object_get(reply, "disks");
    CS_FREED char *names = client_join_array(disks);

    if (json_array_size(disks) > 0)
        output_line(call, "Host %s is forgotten, with its expired disk%s %s.", call->arguments[0],
                    output_plural(json_array_size(disks)), names);
    else
        output_line(call, "Host %s is forgotten.", call->arguments[0]);
    output_document(call, reply);
    return 0;
}

const struct command host_forget_command = {
    .words = "host forget",
    .arguments = "HOST",
    .summary = "take a host that is gone, and its expired disks, out of the records",
    .details = "Nothing may depend on it. If its endpoint runs again, it joins as a new host.",
    .options = (const struct command_option[]){OPTION_NEVER_ASKS, {0}},
    .run = run_host_forget,
};
