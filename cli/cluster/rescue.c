/* The commands that get by with the disks alone. */
#include <errno.h>
#include <unistd.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "cli/framework/refill_report.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/process.h"
#include "common/base/quote.h"

enum {
    SETTLE_MS = 20000
};

/* It reads disks directly, so it is a program of its own that holds the storage engine. */
static int extract(struct invocation *call, struct cs_error *error)
{
    CS_FREED char *program = cs_own_program("coldstore-rescue", error);
    CS_FREED const char **words = NULL;
    size_t count = 0;

    if (!program)
        return -1;
    *CS_APPEND(words, count) = program;
    *CS_APPEND(words, count) = "extract";
    if (call->json)
        *CS_APPEND(words, count) = "--json";
    if (option_given(call, "key-file")) {
        *CS_APPEND(words, count) = "--key-file";
        *CS_APPEND(words, count) = option_text(call, "key-file");
    }
    *CS_APPEND(words, count) = "--";
    for (size_t i = 0; i < call->argument_count; i++)
        *CS_APPEND(words, count) = call->arguments[i];
    *CS_APPEND(words, count) = NULL;
    execv(program, (char *const *)words);
    return cs_fail_errno(error, errno, "cannot run %s", program);
}

const struct command rescue_extract_command = {
    .words = "rescue extract",
    .arguments = "VOLUME OUT DEVICE...",
    .summary = "copy a volume off its disks, with no cluster running",
    .details = "VOLUME is a name or an id, OUT is the file to make, and each DEVICE is a disk or\n"
               "an image. Any K disks of a K+M group will do. The disks are only read.",
    .options = (const struct command_option[]){OPTION_KEY_FILE, {0}},
    .run = extract,
};

static json_t *order_of(const struct invocation *call, struct cs_error *error)
{
    json_auto_t *order = json_pack("{s:[]}", "devices");

    for (size_t i = 0; i < call->argument_count; i++) {
        CS_FREED char *path = client_absolute_path(call->arguments[i], error);

        if (!path)
            return NULL;
        if (json_array_append_new(json_object_get(order, "devices"), json_string(path)) < 0)
            return cs_fail_null(error, CS_INVALID, "the path %s is not UTF-8", cs_quote(path).text);
    }
    return json_incref(order);
}

static json_t *send_order(struct coldstore_cluster *cluster, json_t *order, bool dry_run,
                          struct cs_error *error)
{
    json_object_set_new(order, "dry_run", json_boolean(dry_run));
    return client_post(cluster, "/v1/rescue/metadata", order, error);
}

static int ask_first(struct invocation *call, struct coldstore_cluster *cluster, json_t *order,
                     struct cs_error *error)
{
    json_auto_t *preview =
        option_given(call, "yes") ? json_object() : send_order(cluster, order, true, error);

    if (!preview)
        return -1;
    if (!option_given(call, "yes")) {
        output_line(call, "ZooKeeper's records are older than the disks. They would become:");
        refill_report_show(call, preview, true);
    }
    return output_confirm(call, "replace the records with those from the disks", error);
}

/* So that the volumes can be used at once. The records are stored, so the outcome stands whatever happens. */
static void await_hosts(struct coldstore_cluster *cluster)
{
    for (int64_t start = cs_now_ms(); cs_now_ms() < start + SETTLE_MS; cs_pause_since(start)) {
        json_auto_t *status = client_get(cluster, "/v1/status", CS_IGNORED);

        if (!status || json_is_true(json_object_get(status, "settled")))
            return;
    }
}

static int refill_metadata(struct invocation *call, struct cs_error *error)
{
    json_auto_t *order = order_of(call, error);
    SCOPED_CLUSTER struct coldstore_cluster *cluster = order ? client_open(call, error) : NULL;
    json_auto_t *status = cluster ? client_get(cluster, "/v1/status", error) : NULL;
    bool updates = json_is_true(json_object_get(status, "records_outdated"));
    bool dry_run = option_given(call, "dry-run");

    if (!status)
        return -1;
    /* A Master that does not know of dry runs would store the records. */
    if (dry_run && !json_object_get(status, "records_outdated")) {
        cs_error_set(error, CS_UNSUPPORTED, 0, "the Master is too old for --dry-run");
        return cs_hint(error, "upgrade it first");
    }
    json_object_set_new(order, "update", json_boolean(updates));
    if (updates && !dry_run && ask_first(call, cluster, order, error) < 0)
        return -1;

    json_t *refill = send_order(cluster, order, dry_run, error);

    if (!refill)
        return -1;
    if (updates && !dry_run)
        await_hosts(cluster);
    output_line(call, "%s",
                dry_run ? "Nothing was changed. The records would become:"
                        : "The records are back. `coldstore status` says how the cluster is.");
    refill_report_show(call, refill, updates);
    output_document(call, refill);
    return 0;
}

const struct command rescue_metadata_command = {
    .words = "rescue metadata",
    .arguments = "[DEVICE...]",
    .summary = "refill an empty ZooKeeper from the disks, or update an old copy",
    .details = "Start the Masters and all hosts first. Each host looks along the search list of\n"
               "its file, and at each DEVICE. Before it replaces records that are older than\n"
               "the disks, it shows the outcome and asks. It refuses if they are up to date.",
    .options =
        (const struct command_option[]){
            {"dry-run", NULL, "only show what the records would become", false}, OPTION_YES, {0}},
    .run = refill_metadata,
};
