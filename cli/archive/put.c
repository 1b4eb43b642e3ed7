/* coldstore archive put. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/archive/context.h"
#include "cli/archive/exclusions.h"
#include "cli/archive/text.h"
#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/base/size.h"

enum {
    NO_WARNING_STATUS = 256
};

struct put_line {
    const char *snapshot; /* or NULL */
    const char *path;     /* or NULL */
    const char **words;   /* the paths or the command, and then NULL */
    const char **tags;
    struct exclusions exclusions;
    struct coldstore_put_options options;
    unsigned warning_status;
    json_t *paths; /* that a dry run has listed */
};

static void put_line_clear(struct put_line *line)
{
    free(line->words);
    free(line->tags);
    exclusions_clear(&line->exclusions);
    json_decref(line->paths);
}

static int check_standard_input(struct invocation *call, struct cs_error *error)
{
    if (isatty(STDIN_FILENO))
        cs_error_set(error, CS_INVALID, 0, "standard input is a terminal");
    else if ((fcntl(STDIN_FILENO, F_GETFL) & O_ACCMODE) == O_WRONLY)
        cs_error_set(error, CS_INVALID, 0, "standard input is closed, or not open for reading");
    else
        return 0;
    cs_error_advise(error, "pipe something into it, or give a path or --from-command");
    return invocation_misuse(call);
}

static int read_paths(struct put_line *line, struct invocation *call, struct cs_error *error)
{
    if (!line->words[1]) {
        line->path = strcmp(*line->words, "-") == 0 ? NULL : *line->words;
        return line->path ? 0 : check_standard_input(call, error);
    }
    for (const char **path = line->words; *path; path++)
        if (strcmp(*path, "-") == 0 || option_given(call, "name"))
            return invocation_refuse(call, error, "neither - nor --name can go with several paths");
    line->options.paths = line->words;
    return 0;
}

static int read_arguments(struct put_line *line, struct invocation *call, struct cs_error *error)
{
    bool is_command = option_given(call, "from-command");
    size_t count = call->argument_count;
    bool is_named =
        !option_given(call, "auto-name") && count > 2 && !(is_command && count - call->literal_count == 1);
    size_t first = is_named ? 2 : 1;

    if (count == 1 || (is_command && call->literal_count == 0 && count == 2))
        return invocation_refuse(
            call, error, is_command ? "--from-command needs -- and a command" : "archive put needs PATH");
    if (is_command && call->literal_count > 0 && count - call->literal_count > first)
        return invocation_refuse(call, error, "--from-command takes no path, but %s is given",
                                 cs_quote(call->arguments[first]).text);
    if (count == 2 && !is_command && strcmp(call->arguments[1], "-") != 0 &&
        access(call->arguments[1], F_OK) < 0)
        return invocation_refuse(call, error, "archive put needs PATH, and there is no file %s",
                                 cs_quote(call->arguments[1]).text);
    line->snapshot = is_named ? call->arguments[1] : NULL;
    line->words = cs_alloc(count, sizeof *line->words);
    memcpy(line->words, call->arguments + first, (count - first) * sizeof *line->words);
    line->options.command = is_command ? line->words : NULL;
    if (client_check_name(call, "snapshot", line->snapshot, error) < 0)
        return line->snapshot && access(line->snapshot, F_OK) == 0
                   ? cs_hint(error,
                             "if it is one of several paths, name the snapshot first, or add --auto-name")
                   : -1;
    return is_command ? 0 : read_paths(line, call, error);
}

static int read_options(struct put_line *line, struct invocation *call, struct cs_error *error)
{
    struct coldstore_put_options *options = &line->options;
    const char *until = option_text(call, "lock-until");
    int64_t created = 0;

    if ((until && text_parse_date(call, until, &options->locked_until, error) < 0) ||
        option_time(call, "time", &created, error) < 0 ||
        option_number(call, "warning-status", 0, 125, &line->warning_status, error) < 0 ||
        exclusions_read(&line->exclusions, call, error) < 0)
        return -1;
    if (option_given(call, "time") && created <= 0)
        return invocation_refuse(call, error, "--time must lie after the start of 1970");
    options->created = (uint64_t)created;
    options->name = option_text(call, "name");
    options->tags = line->tags = option_texts(call, "tag");
    options->excludes = (const char *const *)line->exclusions.patterns;
    options->exclude_caches = option_given(call, "exclude-caches");
    options->one_file_system = option_given(call, "one-file-system");
    return 0;
}

struct dry_run {
    struct archive_context *context;
    json_t *paths;
};

static void show_path(void *argument, const struct coldstore_file_info *file)
{
    struct dry_run *dry_run = argument;
    CS_FREED char *escaped = text_escape(file->path);

    progress_clear(&dry_run->context->progress);
    output_line(dry_run->context->call, "%s", escaped);
    if (dry_run->context->call->json && json_array_append_new(dry_run->paths, json_string(file->path)) < 0)
        json_array_append_new(dry_run->paths, json_string(escaped));
}

static int finish(struct archive_context *context, const struct put_line *line,
                  const struct coldstore_archive_report *report, struct cs_error *error)
{
    struct invocation *call = context->call;
    bool stored = !line->options.dry_run;

    progress_clear(&context->progress);
    if (stored)
        output_line(call,
                    "stored snapshot %s: %" PRIu64 " file%s (%" PRIu64
                    " unchanged) of %s, for which %s were written",
                    report->snapshot, report->files, output_plural(report->files), report->unchanged_files,
                    cs_size_text(report->bytes).text, cs_size_text(report->written_bytes).text);
    else
        output_line(call, "would store %" PRIu64 " file%s (%" PRIu64 " unchanged) of %s", report->files,
                    output_plural(report->files), report->unchanged_files, cs_size_text(report->bytes).text);

    int result = archive_context_finish(context, report,
                                        stored ? "the snapshot is stored" : "the dry run has ended", error);

    json_object_set_new(call->document, "snapshot", json_string(report->snapshot));
    json_object_set_new(call->document, "stored", json_boolean(stored));
    if (!stored)
        json_object_set(call->document, "paths", line->paths);
    if (line->warning_status == NO_WARNING_STATUS || report->lost_files > 0 ||
        (result == 0 && !context->has_warned))
        return result;
    if (result < 0)
        output_warning("%s", error->message);
    call->status = (enum exit_status)line->warning_status;
    return 0;
}

static int run_put(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(put_line)
    line = {.options = {.struct_size = sizeof line.options, .fd = STDIN_FILENO},
            .warning_status = NO_WARNING_STATUS,
            .paths = json_array()};
    CS_AUTO(archive_context)
    context = {.counts_bytes = true, .names_no_snapshot = true, .progress.label = "storing"};
    struct dry_run dry_run = {&context, line.paths};

    output_document(call, json_pack("{s:b}", "stored", false));
    if (read_arguments(&line, call, error) < 0 || read_options(&line, call, error) < 0 ||
        archive_context_open(&context, call, error) < 0)
        return -1;
    line.options.dry_run = option_given(call, "dry-run") ? show_path : NULL;
    line.options.context = &dry_run;

    SCOPED_RESULT struct coldstore_archive_report *report =
        coldstore_archive_put(context.archive, line.snapshot, line.path, &line.options, public_error(error));

    return report ? finish(&context, &line, report, error) : -1;
}

const struct command archive_put_command = {
    .words = "archive put",
    .arguments = "NAME [SNAPSHOT] [PATH...]",
    .summary = "store a directory's contents, a file, several paths, or - for standard input",
    .details = "Each of several paths is stored under its own path, as tar does. Without SNAPSHOT,\n"
               "the snapshot is named after its time. A file that cannot be read is left out, and\n"
               "one that changes meanwhile is stored as it was read. Each is named, and the exit\n"
               "status is then 1. Patterns follow the rules of gitignore, and the last one that\n"
               "matches decides.",
    .options =
        (const struct command_option[]){
            {"exclude", "PATTERN", "leave out what matches, such as '*.tmp' or /build/", true},
            {"exclude-from", "FILE", "the same for each line of a file", true},
            {"exclude-caches", NULL, "leave out directories that have a CACHEDIR.TAG", false},
            {"one-file-system", NULL, "store mount points as empty directories", false},
            {"from-command", NULL, "store the output of the command after --, unless it fails", false},
            {"tag", "TAG", "a label for find, ls and prune", true},
            {"time", "WHEN", "of the snapshot, such as 2026-12-25T03:00:00Z (default now)", false},
            {"auto-name", NULL, "name it after its time, and take every argument as a path", false},
            {"lock-until", "DATE", "forbid its removal before 2030-01-31 or 2030-01-31T12:00:00Z", false},
            {"name", "NAME", "of a single file or stream in the snapshot (its own, or stdin)", false},
            {"dry-run", NULL, "only list what would be stored", false},
            {"warning-status", "N", "exit with N if it is stored, but with problems or warnings", false},
            OPTION_NEVER_ASKS,
            OPTIONS_WRITER,
            {0},
        },
    .run = run_put,
};
