#include "cli/archive/context.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "cli/archive/text.h"
#include "common/base/memory.h"
#include "common/json/message.h"

static void tell_of_problem(void *argument, const struct coldstore_archive_problem *problem)
{
    struct archive_context *context = argument;
    bool is_warning = problem->code == COLDSTORE_OK;
    const char *start = is_warning ? "warning: " : "";
    CS_FREED char *path = text_escape(problem->path);

    progress_clear(&context->progress);
    context->has_warned |= is_warning;
    if (*problem->snapshot)
        output_warning("%s%s: %s: %s", start, problem->snapshot, *path ? path : ".", problem->message);
    else
        output_warning("%s%s", start, problem->message);
    if (!context->call->json)
        return;

    json_t *item =
        json_pack("{s:s*, s:s, s:o}", "code", is_warning ? NULL : coldstore_code_name(problem->code),
                  "snapshot", problem->snapshot, "message", cs_json_text(problem->message));

    text_set_path(item, "path", problem->path);
    json_array_append_new(is_warning ? context->warnings : context->problems, item);
}

static void tell_of_progress(void *argument, uint64_t done, uint64_t total)
{
    struct archive_context *context = argument;

    stall_notice_progress(&context->stall);
    if (context->on_progress)
        context->on_progress(context->progress_context, done, total);
    if (context->call->quiet)
        return;
    if (context->counts_bytes)
        progress_bytes(&context->progress, done, total);
    else
        progress_percent(&context->progress, done, total);
}

int password_read(struct password *password, const struct invocation *call, struct cs_error *error)
{
    bool given = option_given(call, "password-file");
    const char *file = given ? option_text(call, "password-file") : getenv("COLDSTORE_PASSWORD_FILE");

    return file && (*file || given) && !(password->text = text_read_password(file, error)) ? -1 : 0;
}

void password_clear(struct password *password)
{
    if (password->text)
        explicit_bzero(password->text, strlen(password->text));
    free(password->text);
}

/* The command need not know it. */
static bool has_flag(const struct invocation *call, const char *name)
{
    foreach (const struct given_option *given, IN_ARRAY(call->options, call->option_count))
        if (strcmp(given->option->name, name) == 0)
            return true;
    return false;
}

static struct coldstore_archive_options options_of(struct archive_context *context)
{
    return (struct coldstore_archive_options){.struct_size = sizeof(struct coldstore_archive_options),
                                              .password = context->password.text,
                                              .on_problem = tell_of_problem,
                                              .on_progress = tell_of_progress,
                                              .context = context,
                                              .on_warning = tell_of_problem,
                                              .wait = has_flag(context->call, "wait"),
                                              .locked = has_flag(context->call, "locked")};
}

int archive_context_open(struct archive_context *context, struct invocation *call, struct cs_error *error)
{
    context->call = call;
    context->problems = json_array();
    context->warnings = json_array();
    call->quiet = has_flag(call, "quiet");
    if (call->argument_count > 1 && !context->names_no_snapshot &&
        client_check_name(call, "snapshot", call->arguments[1], error) < 0)
        return -1;

    struct coldstore_cluster *cluster = context->cluster =
        context->devices ? NULL : client_open_for(call, "archive", error);

    if ((context->devices ? client_check_name(call, "archive", call->arguments[0], error) < 0 : !cluster) ||
        password_read(&context->password, call, error) < 0)
        return -1;

    CS_FREED char *service = cs_sprintf("archive.%s", call->arguments[0]);
    struct coldstore_archive_options options = options_of(context);

    if (cluster)
        stall_notice_start(&context->stall, call, NULL, service);
    context->archive =
        cluster ? coldstore_archive_open(cluster, call->arguments[0], &options, public_error(error))
                : coldstore_archive_open_devices(context->devices, option_text(call, "key-file"),
                                                 call->arguments[0], &options, public_error(error));
    if (!context->archive)
        return error->code == CS_INVALID && cluster ? invocation_misuse(call) : -1;
    return 0;
}

int archive_context_open_other(struct archive_context *context, const char *path, struct cs_error *error)
{
    struct coldstore_archive_options options = options_of(context);
    struct invocation there = *context->call;

    there.cluster = path;
    if (!*path)
        return invocation_refuse(context->call, error, "the other cluster's name is empty");
    context->other_cluster = client_open(&there, error);
    if (context->other_cluster)
        context->other =
            coldstore_archive_open(context->other_cluster, there.arguments[0], &options, public_error(error));
    return context->other ? 0 : cs_wrap(error, "the other site");
}

void archive_context_clear(struct archive_context *context)
{
    progress_clear(&context->progress);
    stall_notice_clear(&context->stall);
    coldstore_archive_close(context->archive);
    coldstore_archive_close(context->other);
    coldstore_close(context->cluster);
    coldstore_close(context->other_cluster);
    password_clear(&context->password);
    json_decref(context->problems);
    json_decref(context->warnings);
}

int archive_context_finish(struct archive_context *context, const struct coldstore_archive_report *report,
                           const char *outcome, struct cs_error *error)
{
    const struct {
        const char *key;
        uint64_t value;
    } counts[] = {
        {"files", report->files},
        {"bytes", report->bytes},
        {"unchanged_files", report->unchanged_files},
        {"written_bytes", report->written_bytes},
        {"damaged_copies", report->damaged_copies},
        {"new_copies", report->new_copies},
        {"missing_copies", report->missing_copies},
        {"released_bytes", report->released_bytes},
        {"lost_files", report->lost_files},
    };
    json_t *document = json_pack("{s:s, s:O, s:O}", "name", context->call->arguments[0], "problems",
                                 context->problems, "warnings", context->warnings);

    for (size_t i = 0; i < CS_COUNT(counts); i++)
        json_object_set_new(document, counts[i].key, cs_json_u64(counts[i].value));
    output_document(context->call, document);

    const char *until = report->lost_files > 0 ? stall_notice_finish(&context->stall) : NULL;

    if (until) {
        cs_error_set(error, CS_UNAVAILABLE, 0, "%s, but %" PRIu64 " file%s cannot be read until %s", outcome,
                     report->lost_files, output_plural(report->lost_files), until);
        return cs_hint(error, "bring that back, and try again; coldstore status says more");
    }
    if (report->lost_files > 0) {
        cs_error_set(error, CS_DAMAGED, 0, "%s, but %" PRIu64 " file%s cannot be read from the archive",
                     outcome, report->lost_files, output_plural(report->lost_files));
        return cs_hint(error,
                       "bring back any disk that coldstore status misses; putting the same files again mends "
                       "them too");
    }
    if (report->problems > 0)
        return cs_fail(error, CS_FAILED, "%s, but with the %" PRIu64 " problem%s above", outcome,
                       report->problems, output_plural(report->problems));
    return 0;
}
