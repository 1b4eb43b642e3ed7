/* coldstore archive prune. */
#include <string.h>

#include "cli/archive/context.h"
#include "cli/archive/text.h"
#include "common/base/memory.h"

static int read_count(struct invocation *call, const char *name, uint32_t *count, struct cs_error *error)
{
    const char *text = option_text(call, name);

    if (!text || (strcmp(text, "all") != 0 && strcmp(text, "-1") != 0))
        return option_number(call, name, 0, INT32_MAX, count, error);
    *count = UINT32_MAX;
    return 0;
}

static int read_rules(struct invocation *call, struct coldstore_prune_options *keep, struct cs_error *error)
{
    const struct {
        const char *name;
        uint32_t *count;
    } rules[] = {{"keep-last", &keep->last},       {"keep-hourly", &keep->hourly},
                 {"keep-daily", &keep->daily},     {"keep-weekly", &keep->weekly},
                 {"keep-monthly", &keep->monthly}, {"keep-yearly", &keep->yearly}};
    bool keeps_some = false;

    for (size_t i = 0; i < CS_COUNT(rules); i++) {
        if (read_count(call, rules[i].name, rules[i].count, error) < 0)
            return -1;
        keeps_some |= *rules[i].count > 0;
    }
    if (keeps_some)
        return 0;
    cs_error_set(error, CS_INVALID, 0, "no rule keeps anything, so every snapshot would be removed");
    cs_error_advise(error, "give at least one, such as --keep-daily 7");
    return invocation_misuse(call);
}

static char *reason_of(const struct coldstore_prune_verdict *verdict)
{
    return verdict->number
               ? cs_sprintf("%s #%u%s", verdict->rule, verdict->number, verdict->as_oldest ? " (oldest)" : "")
               : cs_strdup(verdict->rule);
}

static void show_verdicts(struct invocation *call, struct coldstore_prune_verdict *const *verdicts,
                          bool dry_run)
{
    CS_AUTO(table) table = table_with_heading("SNAPSHOT CREATED FATE RULE");
    json_t *kept = json_array();
    json_t *removed = json_array();
    json_t *rules = json_object();

    for (; *verdicts; verdicts++) {
        const struct coldstore_prune_verdict *verdict = *verdicts;
        CS_FREED char *reason = reason_of(verdict);

        table_add(&table, "%s", verdict->snapshot);
        table_add(&table, "%s", text_of_date((int64_t)verdict->created).text);
        table_add(&table, "%s", *reason ? "kept" : dry_run ? "would be removed" : "removed");
        table_add(&table, "%s", *reason ? reason : "-");
        json_array_append_new(*reason ? kept : removed, json_string(verdict->snapshot));
        if (*reason)
            json_object_set_new(rules, verdict->snapshot, json_string(reason));
    }
    output_table(call, &table);
    if (!dry_run && json_array_size(removed) > 0)
        output_line(call, "coldstore archive gc %s gives the space back", call->arguments[0]);
    output_document(call, json_pack("{s:s, s:o, s:o, s:o, s:b}", "name", call->arguments[0], "kept", kept,
                                    "removed", removed, "rules", rules, "dry_run", dry_run));
}

static int prune(struct archive_context *context, const struct coldstore_prune_options *options,
                 struct cs_error *error)
{
    SCOPED_RESULT struct coldstore_prune_verdict **verdicts =
        coldstore_archive_prune(context->archive, options, public_error(error));

    if (!verdicts)
        return -1;
    progress_clear(&context->progress);
    show_verdicts(context->call, verdicts, options->dry_run);
    return 0;
}

/* It removes none but those that it has shown. */
static int ask_and_prune(struct archive_context *context, struct coldstore_prune_options options,
                         struct cs_error *error)
{
    options.dry_run = true;
    if (prune(context, &options, error) < 0)
        return -1;

    json_auto_t *removed = json_incref(json_object_get(context->call->document, "removed"));
    size_t count = json_array_size(removed);
    CS_FREED const char **names = cs_alloc(count + 1, sizeof *names);
    CS_FREED char *action = cs_sprintf("remove %zu snapshot%s of archive %s", count, output_plural(count),
                                       context->call->arguments[0]);

    if (count == 0)
        return 0;
    for (size_t i = 0; i < count; i++)
        names[i] = json_string_value(json_array_get(removed, i));
    options.dry_run = false;
    options.removable = names;
    output_document(context->call, NULL);
    return output_confirm(context->call, action, error) < 0 ? -1 : prune(context, &options, error);
}

static int run_prune(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(archive_context) context = {.progress.label = "pruning"};
    CS_FREED const char **tags = option_texts(call, "tag");
    struct coldstore_prune_options options = {
        .struct_size = sizeof options, .tags = tags, .dry_run = option_given(call, "dry-run")};

    if (read_rules(call, &options, error) < 0 || archive_context_open(&context, call, error) < 0)
        return -1;
    return options.dry_run || option_given(call, "yes") ? prune(&context, &options, error)
                                                        : ask_and_prune(&context, options, error);
}

const struct command archive_prune_command = {
    .words = "archive prune",
    .arguments = "NAME",
    .summary = "remove the snapshots that no rule keeps, and say which rule keeps what",
    .details = "The rules have borg's meaning. Each keeps the last snapshot of its N newest periods\n"
               "that have one, in local time, and does not count what an earlier rule keeps. One\n"
               "that runs out of periods keeps the oldest snapshot too. N may be all. A locked\n"
               "snapshot always stays. coldstore archive gc then gives the space back.",
    .options =
        (const struct command_option[]){
            {"keep-last", "N", "keep the N newest", false},
            {"keep-hourly", "N", "keep one for each of N hours", false},
            {"keep-daily", "N", "keep one for each of N days", false},
            {"keep-weekly", "N", "keep one for each of N weeks, which begin on Monday", false},
            {"keep-monthly", "N", "keep one for each of N months", false},
            {"keep-yearly", "N", "keep one for each of N years", false},
            OPTION_TAG,
            {"dry-run", NULL, "only say what would be removed", false},
            OPTION_YES,
            OPTIONS_WRITER,
            {0},
        },
    .run = run_prune,
};
