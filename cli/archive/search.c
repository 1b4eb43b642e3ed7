/* coldstore archive find and diff. */
#include <assert.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/archive/context.h"
#include "cli/archive/text.h"
#include "common/base/memory.h"

static void show_match(void *argument, const struct coldstore_file_info *file)
{
    struct archive_context *context = argument;

    progress_clear(&context->progress);
    if (context->call->json) {
        json_t *item = text_json_of_file(file);

        json_object_set_new(item, "snapshot", json_string(file->snapshot));
        output_element(context->call, item);
        return;
    }

    CS_FREED char *path = text_escape(file->path);

    output_line(context->call, "%-20s %12" PRIu64 " %s %s%s", file->snapshot, file->size,
                text_of_date(file->modified).text, path, S_ISDIR(file->mode) ? "/" : "");
}

static int run_find(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(archive_context) context = {.names_no_snapshot = true, .progress.label = "reading the catalogue"};
    CS_FREED const char **tags = option_texts(call, "tag");
    uint64_t larger = 0;
    uint64_t smaller = 0;
    int64_t newer = 0;
    int64_t older = 0;
    struct coldstore_find_options options = {.struct_size = sizeof options,
                                             .tags = tags,
                                             .larger = option_given(call, "larger") ? &larger : NULL,
                                             .smaller = option_given(call, "smaller") ? &smaller : NULL,
                                             .newer = option_given(call, "newer") ? &newer : NULL,
                                             .older = option_given(call, "older") ? &older : NULL,
                                             .any_case = option_given(call, "ignore-case")};

    if (option_size(call, "larger", &larger, error) < 0 ||
        option_size(call, "smaller", &smaller, error) < 0 || option_time(call, "newer", &newer, error) < 0 ||
        option_time(call, "older", &older, error) < 0 || archive_context_open(&context, call, error) < 0)
        return -1;
    output_document(call, json_array());
    return coldstore_archive_find(context.archive, call->arguments[1], &options, show_match, &context,
                                  public_error(error));
}

const struct command archive_find_command = {
    .words = "archive find",
    .arguments = "NAME PATTERN",
    .summary = "search all snapshots for files by name, size, time and tag",
    .details = "PATTERN is such as '*.pdf' or 'thesis/**/*.tex', and matches at any depth unless\n"
               "it begins with /. It wakes no disk.",
    .options =
        (const struct command_option[]){
            {"larger", "SIZE", "only regular files of more bytes than this", false},
            {"smaller", "SIZE", "or of fewer", false},
            {"newer", "WHEN", "only what was modified after 2026-12-25 or 2026-12-25T03:00:00Z", false},
            {"older", "WHEN", "or before", false},
            {"ignore-case", NULL, "of the letters A to Z", false},
            OPTION_TAG,
            OPTION_PASSWORD_FILE,
            {0},
        },
    .run = run_find,
};

/* In the order of enum coldstore_difference. */
static json_t *names_of(unsigned differences)
{
    static const char *const names[] = {"type", "contents", "mode", "owner", "attributes", "time"};
    json_t *list = json_array();

    for (size_t i = 0; i < CS_COUNT(names); i++)
        if (differences >> i & 1)
            json_array_append_new(list, json_string(names[i]));
    return list;
}

static void show_change(void *argument, const struct coldstore_file_info *before,
                        const struct coldstore_file_info *after, unsigned differences)
{
    struct archive_context *context = argument;
    const struct coldstore_file_info *file = after ? after : before;
    const char *change = !before ? "added" : !after ? "removed" : "changed";

    assert(file);
    if (differences == COLDSTORE_DIFFERS_IN_TIME && !option_given(context->call, "times"))
        return;

    json_auto_t *names = names_of(differences);

    progress_clear(&context->progress);
    if (context->call->json) {
        json_t *item = text_json_of_file(file);

        json_object_set_new(item, "change", json_string(change));
        json_object_set(item, "differences", names);
        output_element(context->call, item);
        return;
    }

    CS_FREED char *path = text_escape(file->path);
    CS_FREED char *joined = client_join_array(names);

    output_line(context->call, "%-7s %s%s%s%s%s", change, path, S_ISDIR(file->mode) ? "/" : "",
                differences ? " (" : "", differences ? joined : "", differences ? ")" : "");
}

static int run_diff(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(archive_context) context = {.progress.label = "reading the catalogue"};

    if (client_check_name(call, "snapshot", call->arguments[2], error) < 0 ||
        archive_context_open(&context, call, error) < 0)
        return -1;
    output_document(call, json_array());
    return coldstore_archive_diff(context.archive, call->arguments[1], call->arguments[2], show_change,
                                  &context, public_error(error));
}

const struct command archive_diff_command = {
    .words = "archive diff",
    .arguments = "NAME OLD NEW",
    .summary = "list what was added, removed and changed between two snapshots",
    .details = "It wakes no disk.",
    .options =
        (const struct command_option[]){
            {"times", NULL, "list what differs only in its time too", false}, OPTION_PASSWORD_FILE, {0}},
    .run = run_diff,
};
