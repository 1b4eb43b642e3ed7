/* coldstore s3 gateway list and forget. */
#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/json/json.h"

static int run_list(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *reply = cluster ? client_get(cluster, "/v1/gateways", error) : NULL;
    json_t *gateways = json_object_get(reply, "gateways");
    CS_AUTO(table) table = table_with_heading("NAME URL STATE REQUESTS");

    if (!reply)
        return -1;
    foreach (const json_t *gateway, IN_JSON(gateways)) {
        table_add(&table, "%s", client_text(gateway, "name"));
        table_add(&table, "%s", client_text(gateway, "url"));
        table_add(&table, "%s",
                  json_is_true(json_object_get(gateway, "up")) ? client_text(gateway, "role") : "down");
        table_add(&table, "%lld", client_number(gateway, "requests"));
    }
    output_table(call, &table);
    output_document(call, json_incref(gateways));
    return 0;
}

const struct command s3_gateway_list_command = {
    .words = "s3 gateway list",
    .summary = "list the S3 gateways, and which is the owner",
    .run = run_list,
};

static int run_forget(struct invocation *call, struct cs_error *error)
{
    const char *name = call->arguments[0];
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "gateway", error);
    json_auto_t *before = cluster ? client_get(cluster, "/v1/gateways", error) : NULL;

    if (!before)
        return -1;
    if (!client_lists(before, "gateways", name)) {
        cs_error_set(error, CS_NOT_FOUND, 0, "there is no gateway named %s", name);
        return cs_hint(error, "coldstore s3 gateway list shows them");
    }
    if (json_array_size(json_object_get(before, "gateways")) == 1 &&
        output_confirm(call, "forget the last gateway, after which volume delete takes the objects' volumes",
                       error) < 0)
        return -1;

    CS_FREED char *path = cs_sprintf("/v1/gateways/%s/forget", name);
    json_auto_t *reply = client_post(cluster, path, NULL, error);

    if (!reply)
        return -1;
    output_line(call, "Forgot gateway %s.", name);
    output_document(call, json_pack("{s:s}", "name", name));
    return 0;
}

const struct command s3_gateway_forget_command = {
    .words = "s3 gateway forget",
    .arguments = "NAME",
    .summary = "take a gateway that is gone for good out of status",
    .details = "It must be down. No object is lost, and it is listed again if it is started.",
    .options = (const struct command_option[]){OPTION_YES, {0}},
    .run = run_forget,
};
