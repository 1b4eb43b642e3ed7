#include "cli/archive/audit_report.h"

#include <string.h>

#include "cli/framework/client.h"
#include "common/base/memory.h"

enum {
    PATIENCE_MS = 2000
};

static const struct reported {
    const char *words;
    bool names_snapshot;
    bool checks;
    bool done_with_report; /* even if it fails for the problems in that */
} reported[] = {
    {.words = "archive create"},
    {.words = "archive delete"},
    {"archive put", .names_snapshot = true, .done_with_report = true},
    {"archive rm", .names_snapshot = true},
    {"archive lock", .names_snapshot = true},
    {.words = "archive prune"},
    {.words = "archive passwd"},
    {"archive gc", .done_with_report = true},
    {"archive check", .checks = true, .done_with_report = true},
    {"archive accept", .checks = true, .done_with_report = true},
};

static const struct reported *find(const struct invocation *call)
{
    foreach (const struct given_option *given, IN_ARRAY(call->options, call->option_count))
        if (strcmp(given->option->name, "dry-run") == 0)
            return NULL;
    foreach (const struct reported *each, IN_ARRAY(reported, CS_COUNT(reported)))
        if (strcmp(each->words, call->command->words) == 0)
            return each;
    return NULL;
}

void audit_report_send(const struct invocation *call, bool failed)
{
    const struct reported *command = find(call);
    const json_t *report = json_object_get(call->document, "lost_files") ? call->document : NULL;

    if (!command || (failed && !(command->done_with_report && report)))
        return;

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, CS_IGNORED);
    CS_FREED char *path = cs_sprintf("/v1/services/archive.%s/reports", call->arguments[0]);
    json_auto_t *body = json_pack("{s:s, s:s*}", "action", command->words, "snapshot",
                                  command->names_snapshot ? call->arguments[1] : NULL);

    if (!cluster)
        return;
    if (command->checks && report)
        json_object_set_new(body, "check",
                            json_pack("{s:I, s:I, s:I}", "bytes", client_number(report, "bytes"),
                                      "damaged_copies", client_number(report, "damaged_copies"), "lost_files",
                                      client_number(report, "lost_files")));
    coldstore_set_timeout(cluster, PATIENCE_MS);
    json_decref(client_post(cluster, path, body, CS_IGNORED));
}
