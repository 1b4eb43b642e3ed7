/* coldstore archive copy. */
#include <inttypes.h>
#include <string.h>

#include "cli/archive/context.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"
#include "common/records/mirror.h"

enum {
    RATE_LEAST = 1024,
    REPORT_EVERY_MS = 10000,
};

/* This cluster's record of how far the copy lags. */
struct lag_record {
    struct coldstore_cluster *cluster;
    json_t *identity; /* NULL if the Master keeps none for this token */
    int64_t report_ms;
};

static void lag_record_clear(struct lag_record *record)
{
    json_decref(record->identity);
}

/* Takes `fields`. */
static json_t *post_lag(const struct lag_record *record, json_t *fields, struct cs_error *error)
{
    json_auto_t *body = fields;

    json_object_update(body, record->identity);
    return client_post(record->cluster, "/v1/mirrors", body, error);
}

static void report_lag(const struct lag_record *record, json_t *fields)
{
    json_decref(record->identity ? post_lag(record, fields, CS_IGNORED) : fields);
}

static void report_progress(void *argument, uint64_t done, uint64_t total)
{
    struct lag_record *record = argument;

    if (cs_now_ms() < record->report_ms || done >= total)
        return;
    record->report_ms = cs_now_ms() + REPORT_EVERY_MS;
    report_lag(record, json_pack("{s:o}", "lag_bytes", cs_json_u64(total - done)));
}

static json_t *identity_of(const struct invocation *call, const char *target)
{
    return json_pack("{s:s, s:s, s:s}", "kind", mirror_kind_names[MIRROR_OF_ARCHIVE], "name",
                     call->arguments[0], "target", target);
}

/* The one that was last copied to under this name, or has this id. */
static json_t *find_mirror(const struct invocation *call, struct coldstore_cluster *cluster,
                           const char *other, struct cs_error *error)
{
    json_auto_t *reply = client_get(cluster, "/v1/mirrors", error);
    CS_FREED char *path = client_absolute_path(other, CS_IGNORED);

    if (!reply)
        return NULL;
    foreach (const json_t *mirror, IN_JSON(json_object_get(reply, "mirrors")))
        if (strcmp(client_text(mirror, "kind"), mirror_kind_names[MIRROR_OF_ARCHIVE]) == 0 &&
            strcmp(client_text(mirror, "name"), call->arguments[0]) == 0 &&
            (strcmp(client_text(mirror, "target"), other) == 0 ||
             (path && strcmp(client_text(mirror, "label"), path) == 0)))
            return identity_of(call, client_text(mirror, "target"));
    cs_error_set(error, CS_NOT_FOUND, 0, "the Master knows of no copy of archive %s there",
                 call->arguments[0]);
    return cs_hint_null(error, "coldstore status lists the copies");
}

/* The reply counts the changes so far, so that a put during the copy leaves it behind. `master` is the other
 * cluster's, or NULL. */
static void begin_record(struct lag_record *record, const struct archive_context *context,
                         const json_t *master, unsigned max_lag)
{
    const struct invocation *call = context->call;
    CS_FREED char *path = client_absolute_path(option_text(call, "to"), CS_IGNORED);
    struct cs_error error = {.message = "the other cluster does not answer"};

    record->identity = identity_of(call, client_text(master, "cluster"));

    json_auto_t *reply =
        master ? post_lag(record,
                          json_pack("{s:o, s:o*}", "label", json_sprintf("%.500s", path ? path : ""),
                                    "max_lag_seconds",
                                    option_given(call, "max-lag") ? json_integer(max_lag) : NULL),
                          &error)
               : NULL;

    if (reply) {
        json_object_set(record->identity, "changes", json_object_get(reply, "changes"));
        return;
    }
    output_warning("warning: status will not show how far this copy lags: %s", error.message);
    json_decref(record->identity);
    record->identity = NULL;
}

static int fail_and_report(const struct lag_record *record, const struct cs_error *error)
{
    char text[MIRROR_TEXT_SIZE];

    CS_COPY(text, error->message);
    report_lag(record, json_pack("{s:o}", "problem", cs_json_text(text)));
    return -1;
}

static int run_forget(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "archive", error);
    json_auto_t *identity = cluster ? find_mirror(call, cluster, option_text(call, "to"), error) : NULL;
    json_auto_t *reply = identity ? client_post(cluster, "/v1/mirrors/forget", identity, error) : NULL;

    if (!reply)
        return -1;
    output_line(call, "status no longer follows that copy of archive %s, which stays as it is",
                call->arguments[0]);
    output_document(call, json_incref(identity));
    return 0;
}

static int copy(struct archive_context *context, struct lag_record *record, uint64_t rate,
                struct cs_error *error)
{
    struct coldstore_copy_options options = {.struct_size = sizeof options, .rate = rate};

    context->on_progress = report_progress;
    context->progress_context = record;

    SCOPED_RESULT struct coldstore_archive_report *report =
        coldstore_archive_copy(context->archive, context->other, &options, public_error(error));

    if (!report)
        return fail_and_report(record, error);
    progress_clear(&context->progress);
    output_line(context->call, "copied %" PRIu64 " snapshot%s, for which %s were sent", report->snapshots,
                output_plural(report->snapshots), cs_size_text(report->sent_bytes).text);

    int result = archive_context_finish(context, report, "the copy has ended", error);

    json_object_set_new(context->call->document, "snapshots", cs_json_u64(report->snapshots));
    json_object_set_new(context->call->document, "sent_bytes", cs_json_u64(report->sent_bytes));
    if (result < 0)
        return fail_and_report(record, error);
    report_lag(record, json_pack("{s:i, s:i, s:s}", "lag_seconds", 0, "lag_bytes", 0, "problem", ""));
    return 0;
}

static int run_copy(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(archive_context) context = {.counts_bytes = true, .progress.label = "copying"};
    CS_AUTO(lag_record) record = {0};
    unsigned max_lag = 0;
    uint64_t rate = 0;

    if (!option_given(call, "to"))
        return invocation_refuse(call, error, "say where the copy goes, with --to CLUSTER");
    if (option_given(call, "forget"))
        return run_forget(call, error);
    if (option_size(call, "rate", &rate, error) < 0 ||
        option_number(call, "max-lag", 0, INT32_MAX, &max_lag, error) < 0)
        return -1;
    if (option_given(call, "rate") && rate < RATE_LEAST)
        return invocation_refuse(call, error, "--rate must be 1K or more, in bytes a second");
    if (archive_context_open(&context, call, error) < 0)
        return -1;
    record.cluster = context.cluster;
    if (archive_context_open_other(&context, option_text(call, "to"), error) < 0) {
        record.identity = find_mirror(call, context.cluster, option_text(call, "to"), CS_IGNORED);
        return fail_and_report(&record, error);
    }

    /* So that a mistake of the cluster, the name or the password leaves no record. */
    json_auto_t *here = client_get(context.cluster, "/v1/master", error);
    json_auto_t *there = here ? client_get(context.other_cluster, "/v1/master", CS_IGNORED) : NULL;

    if (!here)
        return -1;
    if (json_equal(json_object_get(here, "cluster"), json_object_get(there, "cluster")))
        return invocation_refuse(call, error, "--to names the same cluster, and a copy needs another");

    SCOPED_RESULT struct coldstore_snapshot_info **snapshots =
        coldstore_archive_snapshots(context.archive, public_error(error));

    if (!snapshots)
        return -1;
    begin_record(&record, &context, there, max_lag);
    return copy(&context, &record, rate, error);
}

const struct command archive_copy_command = {
    .words = "archive copy",
    .arguments = "NAME",
    .summary = "bring an archive of another cluster up to date with this one",
    .details = "It sends the snapshots and chunks that the other lacks, as they are stored, and\n"
               "creates the archive there if need be. It removes nothing there. After an\n"
               "interruption, the same command goes on. coldstore status says how far it lags.",
    .options =
        (const struct command_option[]){
            {"to", "CLUSTER", "the other cluster, as -c takes it", false},
            {"rate", "SIZE", "send no more than this in a second, on average", false},
            {"max-lag", "SECONDS", "status warns beyond this lag, or with 0 never (2 days)", false},
            {"forget", NULL, "copy nothing, and have status no longer follow that copy", false},
            OPTION_NEVER_ASKS,
            OPTIONS_WRITER,
            {0},
        },
    .run = run_copy,
};
