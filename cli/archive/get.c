/* coldstore archive get. */
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "cli/archive/context.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"

/* A disk that is not online is read all the same, by way of its group's other disks. */
static bool is_online(const json_t *listing, const char *name)
{
    foreach (const json_t *disk, IN_JSON(json_object_get(listing, "disks")))
        if (strcmp(client_text(disk, "name"), name) == 0)
            return json_is_true(json_object_get(disk, "online"));
    return false;
}

static int refuse_plan(struct archive_context *context, uint64_t missing, struct cs_error *error)
{
    const char *until = stall_notice_finish(&context->stall);

    if (until)
        cs_error_set(error, CS_UNAVAILABLE, 0, "%s more cannot be read until %s", cs_size_text(missing).text,
                     until);
    else
        cs_error_set(error, CS_DAMAGED, 0, "%s more are on no disk that is in service",
                     cs_size_text(missing).text);
    return cs_hint(error, "coldstore status names the disks that are missing");
}

static int show_plan(struct archive_context *context, const char *const *paths, struct cs_error *error)
{
    struct invocation *call = context->call;
    SCOPED_RESULT struct coldstore_archive_need **needs =
        coldstore_archive_plan(context->archive, call->arguments[1], paths, public_error(error));
    SCOPED_CLUSTER struct coldstore_cluster *cluster = needs ? client_open(call, error) : NULL;
    json_auto_t *disks = cluster ? client_get_list(cluster, "disks", (struct page_request){0}, error) : NULL;

    if (!disks)
        return -1;

    CS_AUTO(table) table = table_with_heading("DISK READ NOW");
    json_t *names = json_array();
    json_t *reads = json_array();
    uint64_t missing = 0;

    for (struct coldstore_archive_need **need = needs; *need; need++) {
        if (!*(*need)->disk) {
            missing = (*need)->bytes;
            continue;
        }

        bool online = is_online(disks, (*need)->disk);

        table_add(&table, "%s", (*need)->disk);
        table_add(&table, "%s", cs_size_text((*need)->bytes).text);
        table_add(&table, "%s",
                  !online             ? "missing, so parity stands in"
                  : (*need)->spinning ? "spinning"
                                      : "asleep");
        json_array_append_new(names, json_string((*need)->disk));
        json_array_append_new(reads, json_pack("{s:s, s:o, s:b, s:b}", "disk", (*need)->disk, "bytes",
                                               cs_json_u64((*need)->bytes), "spinning", (*need)->spinning,
                                               "online", online));
    }
    output_table(call, &table);
    output_document(call, json_pack("{s:o, s:o, s:o}", "disks", names, "reads", reads, "missing_bytes",
                                    cs_json_u64(missing)));
    return missing == 0 ? 0 : refuse_plan(context, missing, error);
}

static int run_get(struct invocation *call, struct cs_error *error)
{
    const char *destination = strcmp(call->arguments[2], "-") == 0 ? NULL : call->arguments[2];
    CS_FREED const char **paths = cs_alloc(call->argument_count - 2, sizeof *paths);
    struct coldstore_get_options options = {.struct_size = sizeof options,
                                            .paths = paths,
                                            .overwrite = option_given(call, "overwrite"),
                                            .fd = STDOUT_FILENO,
                                            .tar = option_given(call, "tar")};
    CS_AUTO(archive_context) context = {.counts_bytes = true, .progress.label = "restoring"};

    memcpy(paths, call->arguments + 3, (call->argument_count - 3) * sizeof *paths);
    if (!destination && call->json && !option_given(call, "plan"))
        return invocation_refuse(call, error, "--json and the file cannot both go to standard output");
    if (options.tar && !option_given(call, "plan") && (destination || isatty(STDOUT_FILENO)))
        return invocation_refuse(call, error,
                                 "--tar needs - for DEST, and a pipe or a file on standard output");
    if (archive_context_open(&context, call, error) < 0)
        return -1;
    if (option_given(call, "plan"))
        return show_plan(&context, paths, error);

    SCOPED_RESULT struct coldstore_archive_report *report = coldstore_archive_get(
        context.archive, call->arguments[1], destination, &options, public_error(error));

    if (!report)
        return -1;
    progress_clear(&context.progress);
    if (destination)
        output_line(call, "restored %" PRIu64 " file%s of %s", report->files, output_plural(report->files),
                    cs_size_text(report->bytes).text);
    return archive_context_finish(&context, report, "the restore has ended", error);
}

const struct command archive_get_command = {
    .words = "archive get",
    .arguments = "NAME SNAPSHOT DEST [PATH...]",
    .summary = "restore a snapshot, or some paths of it, into the directory DEST",
    .details = "With - for DEST, the one file goes to standard output. A file that is in the way\n"
               "or cannot be written gives exit status 1, and one that is lost gives 3. The\n"
               "others are restored all the same. After an interruption, the same command\n"
               "finishes the job.",
    .options =
        (const struct command_option[]){
            {"plan", NULL, "only list the disks that it needs, and wake none", false},
            {"overwrite", NULL, "replace what is in the way", false},
            {"tar", NULL, "with -, write all the files as a tar stream", false},
            OPTION_LOCKED,
            OPTION_NEVER_ASKS,
            OPTION_QUIET,
            OPTION_PASSWORD_FILE,
            {0},
        },
    .run = run_get,
};
