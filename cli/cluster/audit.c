/* The answers for an auditor: coldstore audit, usage and checks. */
#include <string.h>
#include <time.h>

#include "cli/cluster/tasks.h"
#include "cli/framework/client.h"
#include "cli/framework/date.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/json.h"
#include "common/records/gateway_report.h"

#define ARCHIVE_PREFIX "archive."

static struct cs_size_text size_at(const json_t *object, const char *key)
{
    return cs_size_text((uint64_t)client_number(object, key));
}

static int run_audit(struct invocation *call, struct cs_error *error)
{
    int64_t since = 0;

    if (option_time(call, "since", &since, error) < 0)
        return -1;

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *reply = cluster ? client_get(cluster, "/v1/audit", error) : NULL;
    CS_AUTO(table) table = table_with_heading("TIME TOKEN ADDRESS ACTION SUBJECT");

    if (!reply)
        return -1;
    output_document(call, json_array());
    foreach (json_t *entry, IN_JSON(json_object_get(reply, "entries"))) {
        if (client_number(entry, "time") < since)
            continue;
        table_add(&table, "%s", text_of_date(client_number(entry, "time")).text);
        table_add(&table, "%s", client_text(entry, "token"));
        table_add(&table, "%s", client_text(entry, "address"));
        table_add(&table, "%s%s", client_text(entry, "action"),
                  json_is_false(json_object_get(entry, "finished")) ? " (begun)" : "");
        table_add(&table, "%s", client_text(entry, "subject"));
        json_array_append(call->document, entry);
    }
    output_table(call, &table);
    return 0;
}

const struct command audit_command = {
    .words = "audit",
    .summary = "list who created, deleted or changed what, and from where",
    .details = "The last 16,000 changes are kept. WHEN is such as 2026-12-25 or\n2026-12-25T03:00:00Z.",
    .options = (const struct command_option[]){{"since", "WHEN", "only from this time on", false}, {0}},
    .run = run_audit,
};

static void print_forecast(const struct invocation *call, const json_t *usage)
{
    CS_FREED char *span = duration_text(client_number(usage, "measured_seconds"));
    long long full_at = client_number(usage, "full_at");

    output_line(call, "\n%s are taken, and %s are free.", size_at(usage, "used_bytes").text,
                size_at(usage, "free_bytes").text);
    if (!json_is_integer(json_object_get(usage, "growth_bytes_per_day"))) {
        output_line(call, "It is too early to say when the cluster will be full: growth has been measured "
                          "for under a minute.");
    } else if (full_at == 0) {
        output_line(call, "At the rate of the last %s, the cluster will not be full.", span);
    } else {
        CS_FREED char *left =
            duration_text((long long)cs_max((uint64_t)full_at, (uint64_t)time(NULL)) - time(NULL));

        output_line(call, "At the rate of the last %s, %s a day, the cluster will be full in %s, on %.10s.",
                    span, size_at(usage, "growth_bytes_per_day").text, left, text_of_date(full_at).text);
    }
}

static int run_usage(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_t *usage = cluster ? client_get(cluster, "/v1/usage", error) : NULL;
    CS_AUTO(table) table = table_with_heading("SERVICE VOLUMES TAKES WITH-PARITY");

    if (!usage)
        return -1;
    foreach (const json_t *service, IN_JSON(json_object_get(usage, "services"))) {
        table_add(&table, "%s",
                  *client_text(service, "service") ? client_text(service, "service") : "(none)");
        table_add(&table, "%lld", client_number(service, "volumes"));
        table_add(&table, "%s", size_at(service, "bytes").text);
        table_add(&table, "%s", size_at(service, "raw_bytes").text);
    }
    output_table(call, &table);
    print_forecast(call, usage);
    output_document(call, usage);
    return 0;
}

const struct command usage_command = {
    .words = "usage",
    .summary = "show how much each service takes, and when the cluster will be full",
    .details = "The archive NAME is the service archive.NAME, and all buckets are " GATEWAY_SERVICE ".\n"
               "Growth is measured over the last 30 days. No disk is woken.",
    .run = run_usage,
};

/* `entry` has "last_scrub", and perhaps "last_check". The later of them counts. */
static void add_check(struct invocation *call, struct table *table, const char *kind, const char *name,
                      const json_t *entry)
{
    const json_t *scrub = json_object_get(entry, "last_scrub");
    const json_t *check = json_object_get(entry, "last_check");
    bool by_check = json_is_object(check) && client_number(check, "time") >= client_number(scrub, "time");
    long long time = client_number(by_check ? check : scrub, "time");
    long long repaired =
        client_number(by_check ? check : scrub, by_check ? "damaged_copies" : "repaired_blocks");
    long long lost = client_number(by_check ? check : scrub, by_check ? "lost_files" : "lost_blocks");
    const char *result = !time ? "never" : lost ? "damaged" : repaired ? "repaired" : "sound";

    table_add(table, "%s", kind);
    table_add(table, "%s", name);
    table_add(table, "%s", time ? text_of_date(time).text : "never");
    table_add(table, "%s", !time ? "-" : by_check ? "archive check" : "scrub");
    if (repaired + lost == 0)
        table_add(table, "%s", time ? result : "-");
    else if (by_check)
        table_add(table, "%lld bad copies, %lld files lost", repaired, lost);
    else
        table_add(table, "%lld blocks repaired, %lld lost%s", repaired, lost,
                  strcmp(kind, "disk") == 0 ? "" : ", on its disks");
    json_array_append_new(call->document,
                          json_pack("{s:s, s:s, s:o, s:s, s:O?, s:O?}", "kind", kind, "name", name, "time",
                                    time ? json_integer(time) : json_null(), "result", result, "last_scrub",
                                    scrub, "last_check", check));
}

/* Without a gateway to name them, the service stands for its buckets. */
static void add_service(struct invocation *call, struct coldstore_cluster *cluster, struct table *table,
                        const json_t *entry)
{
    const char *service = client_text(entry, "service");
    json_auto_t *listing =
        strcmp(service, GATEWAY_SERVICE) == 0 ? client_get(cluster, "/v1/s3/buckets", CS_IGNORED) : NULL;

    foreach (const json_t *bucket, IN_JSON(json_object_get(listing, "buckets")))
        add_check(call, table, "bucket", client_text(bucket, "name"), entry);
    if (strncmp(service, ARCHIVE_PREFIX, strlen(ARCHIVE_PREFIX)) == 0)
        add_check(call, table, "archive", service + strlen(ARCHIVE_PREFIX), entry);
    else if (!listing)
        add_check(call, table, "service", *service ? service : "(none)", entry);
}

static int run_checks(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *checks = cluster ? client_get(cluster, "/v1/checks", error) : NULL;
    CS_AUTO(table) table = table_with_heading("KIND NAME READ-THROUGH BY RESULT");

    if (!checks)
        return -1;
    output_document(call, json_array());
    foreach (const json_t *disk, IN_JSON(json_object_get(checks, "disks")))
        add_check(call, &table, "disk", client_text(disk, "name"), disk);
    foreach (const json_t *service, IN_JSON(json_object_get(checks, "services")))
        add_service(call, cluster, &table, service);
    output_table(call, &table);
    return 0;
}

const struct command checks_command = {
    .words = "checks",
    .summary = "list when each disk, archive and bucket was last read through",
    .details = "An archive or a bucket has been read through once each of its disks has been\n"
               "scrubbed, and an archive also by `archive check`. No disk is woken.",
    .run = run_checks,
};
