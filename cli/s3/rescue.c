/* coldstore rescue objects. */
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"
#include "gateway/rescue/bucket_copy.h"
#include "gateway/rescue/device_backend.h"
#include "gateway/rescue/key_tree.h"

enum {
    LOST_LISTED_MAX = 1000
};

struct rescue {
    struct progress progress;
    const char *manifest_path; /* or NULL */
    FILE *manifest;
    json_t *lost;
};

static void rescue_clear(struct rescue *rescue)
{
    progress_clear(&rescue->progress);
    if (rescue->manifest)
        fclose(rescue->manifest);
    json_decref(rescue->lost);
}

static int refuse_manifest(const struct rescue *rescue, struct cs_error *error)
{
    return cs_fail_errno(error, errno, "cannot write %s", rescue->manifest_path);
}

/* Only once there is something to write, so that it may lie in DEST, and a mistyped command leaves none. */
static int open_manifest(struct rescue *rescue, struct cs_error *error)
{
    if (rescue->manifest_path && !rescue->manifest &&
        !(rescue->manifest = fopen(rescue->manifest_path, "wxe")))
        return refuse_manifest(rescue, error);
    return 0;
}

static int note_object(void *context, const json_t *object, struct cs_error *error)
{
    struct rescue *rescue = context;
    const char *problem = json_string_value(json_object_get(object, "problem"));

    if (problem) {
        CS_FREED char *key = json_dumps(json_object_get(object, "key"), JSON_ENCODE_ANY);

        progress_clear(&rescue->progress);
        output_warning("%s is lost: %s", key, problem);
        if (json_array_size(rescue->lost) < LOST_LISTED_MAX)
            json_array_append_new(rescue->lost, json_deep_copy(object));
    }
    if (open_manifest(rescue, error) < 0)
        return -1;
    if (rescue->manifest &&
        (json_dumpf(object, rescue->manifest, 0) < 0 || fputc('\n', rescue->manifest) == EOF))
        return refuse_manifest(rescue, error);
    return 0;
}

static void note_bytes(void *context, uint64_t done, uint64_t total)
{
    progress_bytes(&((struct rescue *)context)->progress, done, total);
}

static int copy_out(const struct invocation *call, struct rescue *rescue, struct bucket_copy_report *report,
                    struct cs_error *error)
{
    CS_FREED const char **devices = cs_alloc(call->argument_count, sizeof *devices);
    struct bucket_copy_request request = {.bucket = call->arguments[0],
                                          .destination = call->arguments[1],
                                          .prefix = option_text(call, "prefix"),
                                          .all_versions = option_given(call, "versions"),
                                          .on_object = note_object,
                                          .on_bytes = note_bytes,
                                          .context = rescue};

    memcpy(devices, call->arguments + 2, (call->argument_count - 2) * sizeof *devices);

    struct store_backend *backend = device_store_backend(devices, option_text(call, "key-file"), error);

    if (!backend)
        return -1;

    int result = bucket_copy(backend, &request, report, error);

    backend->ops->close(backend);
    progress_clear(&rescue->progress);
    if (result < 0 || open_manifest(rescue, error) < 0)
        return -1;
    return rescue->manifest && fflush(rescue->manifest) != 0 ? refuse_manifest(rescue, error) : 0;
}

static int run_objects(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(rescue)
    rescue = {
        .progress.label = "copying", .manifest_path = option_text(call, "manifest"), .lost = json_array()};
    struct bucket_copy_report report;

    if (copy_out(call, &rescue, &report, error) < 0)
        return -1;
    output_line(call, "copied %" PRIu64 " object%s of %s from the disks", report.objects,
                output_plural(report.objects), cs_size_text(report.bytes).text);
    if (report.set_aside > 0)
        output_line(call, "%" PRIu64 " of them could not be named by the key: see %s/%s/keys.jsonl",
                    report.set_aside, call->arguments[1], ASIDE_DIRECTORY);
    output_document(call, json_pack("{s:o, s:o, s:o, s:o, s:O, s:b}", "objects", cs_json_u64(report.objects),
                                    "bytes", cs_json_u64(report.bytes), "set_aside",
                                    cs_json_u64(report.set_aside), "lost_objects", cs_json_u64(report.lost),
                                    "lost", rescue.lost, "may_be_old", report.log_problem.code != CS_OK));
    if (report.log_problem.code != CS_OK)
        cs_error_set(error, CS_DAMAGED, 0, "the copy may lack the latest changes: %s",
                     report.log_problem.message);
    else if (report.lost > 0)
        cs_error_set(error, CS_DAMAGED, 0, "%" PRIu64 " object%s could not be read", report.lost,
                     output_plural(report.lost));
    else
        return 0;
    return cs_hint(error, "try again with more of the disks: see coldstore rescue list");
}

const struct command rescue_objects_command = {
    .words = "rescue objects",
    .arguments = "BUCKET DEST DEVICE...",
    .summary = "copy an S3 bucket off the disks, with no cluster running",
    .details = "DEST is an empty or a new directory. Each DEVICE is a disk or an image, and is\n"
               "only read. An object whose key is no plain path goes to " ASIDE_DIRECTORY "/\n"
               "in DEST. An object that is lost gives exit status 3.",
    .options =
        (const struct command_option[]){
            {"prefix", "TEXT", "copy only the keys that begin with this", false},
            {"versions", NULL, "also copy earlier versions, and those behind a delete marker", false},
            {"manifest", "FILE", "write each object's key, metadata and tags to this new file", false},
            OPTION_KEY_FILE,
            {0},
        },
    .run = run_objects,
};
