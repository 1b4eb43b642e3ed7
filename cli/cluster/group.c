/* The commands about parity across disks: coldstore group list and coldstore verify. */
#include <inttypes.h>
#include <string.h>

#include "cli/framework/client.h"
#include "cli/framework/listing.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"

/* Adds a cell such as "d1, d2 (missing)". */
static void add_members(struct table *table, const json_t *group, const char *role)
{
    const json_t *members = json_object_get(group, "members");
    CS_FREED char *text = cs_strdup("");

    for (size_t i = 0; i < json_array_size(members); i++) {
        const json_t *member = json_array_get(members, i);
        const char *condition = client_text(member, "condition");

        if (strcmp(client_text(member, "role"), role) != 0)
            continue;

        CS_FREED char *before = text;
        const char *comma = before[0] ? ", " : "";

        text = strcmp(condition, "current") == 0
                   ? cs_sprintf("%s%s%s", before, comma, client_text(member, "disk"))
                   : cs_sprintf("%s%s%s (%s)", before, comma, client_text(member, "disk"), condition);
    }
    table_add(table, "%s", text);
}

static int run_list(struct invocation *call, struct cs_error *error)
{
    const json_t *groups = listing_get(call, "groups", error);
    CS_AUTO(table) table = table_with_heading("ID CODE STATE HOST SURVIVES DATA PARITY VOLUMES");

    if (!groups)
        return -1;
    for (size_t i = 0; i < json_array_size(groups); i++) {
        const json_t *group = json_array_get(groups, i);
        uint64_t disks = (uint64_t)client_number(group, "survives_disks");
        uint64_t hosts = (uint64_t)client_number(group, "survives_hosts");
        CS_FREED char *volumes = client_join_array(json_object_get(group, "volumes"));

        table_add(&table, "%.8s", client_text(group, "id"));
        table_add(&table, "%s", client_text(group, "code"));
        table_add(&table, "%s", client_text(group, "state"));
        table_add(&table, "%s", client_text(group, "host"));
        table_add(&table, "%" PRIu64 " disk%s, %" PRIu64 " host%s", disks, output_plural(disks), hosts,
                  output_plural(hosts));
        add_members(&table, group, "data");
        add_members(&table, group, "parity");
        table_add(&table, "%s", volumes);
    }
    output_table(call, &table);
    return 0;
}

const struct command group_list_command = {
    .words = "group list",
    .summary = "list the groups of disks that protect each other",
    .options = listing_options,
    .run = run_list,
};

static struct coldstore_verify_info **verify(const struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    CS_AUTO(progress) progress = {.label = "verifying"};

    return cluster ? coldstore_verify(cluster, progress_percent, &progress, public_error(error)) : NULL;
}

static void report(struct invocation *call, struct coldstore_verify_info *const *groups)
{
    struct coldstore_verify_info sum = {.consistent = true};
    CS_AUTO(table) table = {.columns = 2};
    json_t *inconsistent = json_array();
    json_t *unchecked = json_array();
    uint64_t checked = 0;

    for (const struct coldstore_verify_info *group; (group = *groups); groups++) {
        sum.consistent &= group->consistent;
        sum.members_checked += group->members_checked;
        sum.mismatched_blocks += group->mismatched_blocks;
        sum.repaired_blocks += group->repaired_blocks;
        sum.bytes_exchanged += group->bytes_exchanged;
        checked += !group->problem[0];
        if (group->problem[0])
            json_array_append_new(unchecked,
                                  json_pack("{s:s, s:s}", "group", group->group, "problem", group->problem));
        else if (!group->consistent)
            json_array_append_new(inconsistent, json_string(group->group));
    }
    table_pair(&table, "consistent", "%s", sum.consistent ? "yes" : "no");
    table_pair(&table, "checked", "%" PRIu64 " group%s, %" PRIu64 " member%s", checked,
               output_plural(checked), sum.members_checked, output_plural(sum.members_checked));
    table_pair(&table, "mismatched", "%" PRIu64 " block%s, %" PRIu64 " repaired", sum.mismatched_blocks,
               output_plural(sum.mismatched_blocks), sum.repaired_blocks);
    table_pair(&table, "exchanged", "%s", cs_size_text(sum.bytes_exchanged).text);
    output_table(call, &table);
    output_document(
        call, json_pack("{s:b, s:o, s:o, s:o, s:o, s:o, s:o, s:o}", "consistent", sum.consistent, "groups",
                        cs_json_u64(checked), "members_checked", cs_json_u64(sum.members_checked),
                        "mismatched_blocks", cs_json_u64(sum.mismatched_blocks), "repaired_blocks",
                        cs_json_u64(sum.repaired_blocks), "bytes_exchanged", cs_json_u64(sum.bytes_exchanged),
                        "inconsistent", inconsistent, "unchecked", unchecked));
}

static int judge(struct coldstore_verify_info *const *groups, struct cs_error *error)
{
    uint64_t doubtful = 0;

    for (const struct coldstore_verify_info *group; (group = *groups); groups++) {
        if (group->problem[0])
            output_warning("cannot check group %s: %s", group->group, group->problem);
        else if (!group->consistent)
            output_warning("group %s has blocks that differ and cannot be repaired", group->group);
        doubtful += !group->consistent;
    }
    if (doubtful == 0)
        return 0;
    cs_error_set(error, CS_DAMAGED, 0, "parity is not known to be right in %" PRIu64 " group%s", doubtful,
                 output_plural(doubtful));
    return cs_hint(error, "see coldstore status and coldstore group list");
}

static int run_verify(struct invocation *call, struct cs_error *error)
{
    SCOPED_RESULT struct coldstore_verify_info **groups = verify(call, error);

    if (!groups)
        return -1;
    report(call, groups);
    return judge(groups, error);
}

const struct command verify_command = {
    .words = "verify",
    .summary = "check parity across disks from signatures alone, and repair it",
    .details = "It reads no disk where all agree, so it does not find rot: scrub does. The exit\n"
               "status is 3 if anything is left wrong, or a group could not be checked.",
    .run = run_verify,
};
