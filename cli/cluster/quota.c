/* coldstore quota set and list. */
#include <string.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"

static struct cs_size_text size_in(const json_t *quota, const char *key)
{
    return cs_size_text((uint64_t)client_number(quota, key));
}

static int run_set(struct invocation *call, struct cs_error *error)
{
    const char *service = call->arguments[0];
    uint64_t bytes = 0;

    if (strcmp(call->arguments[1], "none") != 0 && cs_size_parse(call->arguments[1], &bytes, error) < 0)
        return invocation_misuse(call);

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "service", error);
    CS_FREED char *path = cs_sprintf("/v1/quotas/%s", service);
    json_auto_t *body = json_pack("{s:o}", "quota", cs_json_u64(bytes));
    json_t *reply = cluster ? client_post(cluster, path, body, error) : NULL;

    if (!reply)
        return -1;
    if (bytes == 0)
        output_line(call, "Service %s has no quota.", service);
    else
        output_line(call, "Service %s has used %s of its quota of %s.", service,
                    size_in(reply, "used_bytes").text, size_in(reply, "quota").text);
    if (bytes > 0 && (uint64_t)client_number(reply, "used_bytes") > bytes)
        output_warning("its volumes stay as they are, but it cannot add to them until it is below the quota");
    output_document(call, reply);
    return 0;
}

const struct command quota_set_command = {
    .words = "quota set",
    .arguments = "SERVICE SIZE",
    .summary = "limit the total size of a service's volumes",
    .details = "SIZE is none or 0 for no limit. The archive NAME is the service archive.NAME.\n"
               "The quota binds administrators too. Parity does not count.",
    .options = (const struct command_option[]){OPTION_NEVER_ASKS, {0}},
    .run = run_set,
};

static int run_list(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *reply = cluster ? client_get(cluster, "/v1/quotas", error) : NULL;
    json_t *quotas = json_object_get(reply, "quotas");
    CS_AUTO(table) table = table_with_heading("SERVICE QUOTA USED");

    if (!reply)
        return -1;
    foreach (const json_t *quota, IN_JSON(quotas)) {
        table_add(&table, "%s", client_text(quota, "service"));
        table_add(&table, "%s", size_in(quota, "quota").text);
        table_add(&table, "%s", size_in(quota, "used_bytes").text);
    }
    output_table(call, &table);
    output_document(call, json_incref(quotas));
    return 0;
}

const struct command quota_list_command = {
    .words = "quota list",
    .summary = "list the services' quotas, and how much of them is used",
    .run = run_list,
};
