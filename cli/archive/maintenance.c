/* coldstore archive lock, rm, gc, check, accept, passwd and delete. */
#include <inttypes.h>

#include "cli/archive/context.h"
#include "cli/archive/text.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"

static int run_lock(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(archive_context) context = {.progress.label = "locking"};
    uint64_t until;

    if (text_parse_date(call, call->arguments[2], &until, error) < 0 ||
        archive_context_open(&context, call, error) < 0 ||
        coldstore_archive_lock(context.archive, call->arguments[1], until, public_error(error)) < 0)
        return -1;
    output_line(call, "snapshot %s is locked until %s", call->arguments[1],
                text_of_date((int64_t)until).text);
    output_document(call, json_pack("{s:s, s:s, s:o}", "name", call->arguments[0], "snapshot",
                                    call->arguments[1], "locked_until", cs_json_u64(until)));
    return 0;
}

const struct command archive_lock_command = {
    .words = "archive lock",
    .arguments = "NAME SNAPSHOT DATE",
    .summary = "forbid the removal of a snapshot before a date",
    .details = "DATE is 2030-01-31 or 2030-01-31T12:00:00Z, in UTC. A lock can be made longer,\n"
               "and never shorter.",
    .options = (const struct command_option[]){OPTION_NEVER_ASKS, OPTIONS_WRITER, {0}},
    .run = run_lock,
};

static int run_rm(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(archive_context) context = {.progress.label = "removing"};
    CS_FREED char *action =
        cs_sprintf("remove snapshot %s of archive %s", call->arguments[1], call->arguments[0]);

    if (archive_context_open(&context, call, error) < 0 || output_confirm(call, action, error) < 0 ||
        coldstore_archive_remove(context.archive, call->arguments[1], public_error(error)) < 0)
        return -1;
    output_line(call, "removed snapshot %s; coldstore archive gc %s gives its space back", call->arguments[1],
                call->arguments[0]);
    output_document(call,
                    json_pack("{s:s, s:s}", "name", call->arguments[0], "snapshot", call->arguments[1]));
    return 0;
}

const struct command archive_rm_command = {
    .words = "archive rm",
    .arguments = "NAME SNAPSHOT",
    .summary = "remove a snapshot for good",
    .options = (const struct command_option[]){OPTION_YES, OPTIONS_WRITER, {0}},
    .run = run_rm,
};

static int run_gc(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(archive_context) context = {.progress.label = "collecting"};
    SCOPED_RESULT struct coldstore_archive_report *report =
        archive_context_open(&context, call, error) < 0
            ? NULL
            : coldstore_archive_gc(context.archive, public_error(error));

    if (!report)
        return -1;
    progress_clear(&context.progress);
    output_line(call, "moved %s, and deleted volumes of %s", cs_size_text(report->written_bytes).text,
                cs_size_text(report->released_bytes).text);
    return archive_context_finish(&context, report, "the garbage is collected", error);
}

const struct command archive_gc_command = {
    .words = "archive gc",
    .arguments = "NAME",
    .summary = "give back the space that no snapshot needs",
    .options = (const struct command_option[]){OPTION_NEVER_ASKS, OPTIONS_WRITER, {0}},
    .run = run_gc,
};

static int report_check(struct archive_context *context, struct coldstore_archive_report *result,
                        struct cs_error *error)
{
    SCOPED_RESULT struct coldstore_archive_report *report = result;
    CS_AUTO(table) table = {.columns = 2};

    if (!report)
        return -1;
    progress_clear(&context->progress);
    table_pair(&table, "checked", "%" PRIu64 " file%s of %s", report->files, output_plural(report->files),
               cs_size_text(report->bytes).text);
    table_pair(&table, "copies that were bad or away", "%" PRIu64, report->damaged_copies);
    table_pair(&table, "copies made", "%" PRIu64, report->new_copies);
    table_pair(&table, "copies that lack a disk", "%" PRIu64, report->missing_copies);
    table_pair(&table, "lost files", "%" PRIu64, report->lost_files);
    if (context->other)
        table_pair(&table, "files mended from the other site", "%" PRIu64 ", with %s", report->mended_files,
                   cs_size_text(report->sent_bytes).text);
    output_table(context->call, &table);

    int outcome = archive_context_finish(context, report, "the check has ended", error);

    json_object_set_new(context->call->document, "sent_bytes", cs_json_u64(report->sent_bytes));
    json_object_set_new(context->call->document, "mended_files", cs_json_u64(report->mended_files));
    return outcome;
}

static int run_check(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(archive_context) context = {.progress.label = "checking"};

    if (archive_context_open(&context, call, error) < 0)
        return -1;
    if (!option_given(call, "from"))
        return report_check(&context, coldstore_archive_check(context.archive, public_error(error)), error);
    if (archive_context_open_other(&context, option_text(call, "from"), error) < 0)
        return -1;
    return report_check(
        &context, coldstore_archive_check_from(context.archive, context.other, public_error(error)), error);
}

const struct command archive_check_command = {
    .words = "archive check",
    .arguments = "NAME",
    .summary = "read all of an archive, replace bad copies, and name lost files",
    .details = "It wakes every disk of the archive. The exit status is 3 if a file is lost.",
    .options = (const struct command_option[]){{"from", "CLUSTER",
                                                "take what is lost from the copy in that cluster", false},
                                               OPTION_NEVER_ASKS,
                                               OPTIONS_WRITER,
                                               {0}},
    .run = run_check,
};

static int run_accept(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(archive_context) context = {.progress.label = "checking"};
    CS_FREED char *action = cs_sprintf("give up the snapshots of archive %s that no readable catalogue lists",
                                       call->arguments[0]);

    if (archive_context_open(&context, call, error) < 0 || output_confirm(call, action, error) < 0)
        return -1;
    return report_check(&context, coldstore_archive_accept(context.archive, public_error(error)), error);
}

const struct command archive_accept_command = {
    .words = "archive accept",
    .arguments = "NAME",
    .summary = "go on from what is left of an archive's catalogue",
    .details = "It takes the newest catalogue that the disks still give, or else this machine's\n"
               "cache, and then checks the archive. Later snapshots are given up for good, so it\n"
               "asks first. If the disks can be brought back, do that instead.",
    .options = (const struct command_option[]){OPTION_YES, OPTIONS_WRITER, {0}},
    .run = run_accept,
};

static int run_passwd(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(archive_context) context = {.progress.label = "rewriting the catalogue"};
    const char *file = option_text(call, "new-password-file");

    if (!file)
        return invocation_refuse(call, error, "archive passwd needs --new-password-file FILE");

    CS_AUTO(password) password = {text_read_password(file, error)};

    if (!password.text || archive_context_open(&context, call, error) < 0 ||
        coldstore_archive_change_password(context.archive, password.text, public_error(error)) < 0)
        return -1;
    output_line(call, "changed the password of archive %s", call->arguments[0]);
    output_document(call, json_pack("{s:s}", "name", call->arguments[0]));
    return 0;
}

const struct command archive_passwd_command = {
    .words = "archive passwd",
    .arguments = "NAME",
    .summary = "change the password of an encrypted archive",
    .details = "The key that the password protects stays the same, so no file is written again.",
    .options = (const struct command_option[]){{"new-password-file", "FILE", "holds the new password", false},
                                               OPTION_NEVER_ASKS,
                                               OPTIONS_WRITER,
                                               {0}},
    .run = run_passwd,
};

static int run_delete(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(archive_context) context = {.progress.label = "deleting"};

    if (archive_context_open(&context, call, error) < 0 ||
        coldstore_archive_delete(context.archive, public_error(error)) < 0)
        return -1;
    output_line(call, "deleted archive %s", call->arguments[0]);
    output_document(call, json_pack("{s:s}", "name", call->arguments[0]));
    return 0;
}

const struct command archive_delete_command = {
    .words = "archive delete",
    .arguments = "NAME",
    .summary = "delete an archive that has no snapshots",
    .options = (const struct command_option[]){OPTION_NEVER_ASKS, OPTIONS_WRITER, {0}},
    .run = run_delete,
};
