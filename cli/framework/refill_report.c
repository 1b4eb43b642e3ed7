#include "cli/framework/refill_report.h"

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"

static void add_names(struct table *table, const char *heading, const json_t *names)
{
    CS_FREED char *joined = client_join_array(names);

    table_pair(table, heading, "%s", joined);
}

static void add_omissions(struct table *table, const char *heading, const json_t *items, const char *reason)
{
    for (size_t i = 0; i < json_array_size(items); i++)
        table_pair(table, heading, "%s: %s", client_text(json_array_get(items, i), "name"),
                   client_text(json_array_get(items, i), reason));
}

void refill_report_show(const struct invocation *call, const json_t *refill, bool updates)
{
    static const char *const lists[][2] = {{"missing_disks", "missing disks"},
                                           {"expired_disks", "expired disks"},
                                           {"tokens", "tokens"},
                                           {"s3_keys", "S3 keys"},
                                           {"quotas", "quotas"}};
    CS_AUTO(table) table = {.columns = 2};

    add_names(&table, "disks", json_object_get(refill, "disks"));
    add_names(&table, "volumes", json_object_get(refill, "volumes"));
    if (updates)
        add_names(&table, "new volumes", json_object_get(refill, "new_volumes"));
    for (size_t i = 0; i < CS_COUNT(lists); i++)
        if (json_array_size(json_object_get(refill, lists[i][0])) > 0)
            add_names(&table, lists[i][1], json_object_get(refill, lists[i][0]));
    add_omissions(&table, "silent host", json_object_get(refill, "silent_hosts"), "problem");
    add_omissions(&table, "dropped volume", json_object_get(refill, "dropped"), "reason");
    output_table(call, &table);
    if (json_array_size(json_object_get(refill, "unusable_s3_keys")) > 0) {
        CS_FREED char *names = client_join_array(json_object_get(refill, "unusable_s3_keys"));

        output_warning("these S3 keys were made under another secret of the cluster, and are left out: %s\n"
                       "  create them again: a key with its former name reaches its buckets",
                       names);
    }
}
