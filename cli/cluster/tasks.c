/* coldstore tasks, and the commands that say when they may run. */
#include "cli/cluster/tasks.h"

#include <string.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/base/size.h"
#include "common/json/message.h"
#include "common/records/task_kind.h"

#define KINDS "KIND is burn-in, scrub, rebuild, move, clearing, erase or all."

char *duration_text(long long seconds)
{
    if (seconds < 120)
        return cs_sprintf("%lld s", seconds);
    if (seconds < 2LL * 3600)
        return cs_sprintf("%lld min", (seconds + 30) / 60);
    return seconds < 2LL * 86400 ? cs_sprintf("%lld h", (seconds + 1800) / 3600)
                                 : cs_sprintf("%lld days", (seconds - 43200) / 86400 + 1);
}

static int percent_of(const json_t *task)
{
    return (int)(100 * (double)client_number(task, "done_bytes") /
                 (double)cs_max((uint64_t)client_number(task, "total_bytes"), 1));
}

static char *time_left(const json_t *task)
{
    return json_is_integer(json_object_get(task, "seconds_left"))
               ? duration_text(client_number(task, "seconds_left"))
               : cs_strdup("unknown");
}

char *task_text(const json_t *task)
{
    CS_FREED char *left = time_left(task);
    bool runs = strcmp(client_text(task, "state"), "running") == 0;

    return cs_sprintf("%s of %s: %d%% done, %s%s", client_text(task, "kind"), client_text(task, "subject"),
                      percent_of(task), runs ? "time left " : "", runs ? left : client_text(task, "state"));
}

static json_t *read_tasks(const struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);

    return cluster ? client_get(cluster, "/v1/tasks", error) : NULL;
}

static int run_tasks(struct invocation *call, struct cs_error *error)
{
    json_auto_t *reply = read_tasks(call, error);
    json_t *tasks = json_object_get(reply, "tasks");
    CS_AUTO(table) table = table_with_heading("KIND SUBJECT STATE DONE OF LEFT");

    if (!reply)
        return -1;
    foreach (const json_t *task, IN_JSON(tasks)) {
        CS_FREED char *left = time_left(task);

        table_add(&table, "%s", client_text(task, "kind"));
        table_add(&table, "%s", client_text(task, "subject"));
        table_add(&table, "%s", client_text(task, "state"));
        table_add(&table, "%d%%", percent_of(task));
        table_add(&table, "%s", cs_size_text((uint64_t)client_number(task, "total_bytes")).text);
        table_add(&table, "%s", left);
    }
    if (json_array_size(tasks) > 0)
        output_table(call, &table);
    else
        output_line(call, "No long work is under way.");
    output_document(call, json_incref(tasks));
    return 0;
}

const struct command tasks_command = {
    .words = "tasks",
    .summary = "list the long work, with its progress and the time left",
    .details = "That is burn-ins, scrubs, rebuilds, moves, clearing and erasing. `task pause`\n"
               "and `coldstore task hours` hold them up. No disk is woken.",
    .run = run_tasks,
};

/* Takes `reply`, which is NULL after a failure. */
static int show_schedule(struct invocation *call, json_t *reply)
{
    json_auto_t *held = reply;
    json_t *schedule = json_object_get(held, "schedule");
    CS_AUTO(table) table = table_with_heading("KIND PAUSED HOURS-UTC");

    if (!held)
        return -1;
    foreach (const json_t *entry, IN_JSON(schedule)) {
        table_add(&table, "%s", client_text(entry, "kind"));
        table_add(&table, "%s", json_is_true(json_object_get(entry, "paused")) ? "yes" : "no");
        table_add(&table, "%s", client_text(entry, "hours"));
    }
    output_table(call, &table);
    output_document(call, json_incref(schedule));
    return 0;
}

static int run_schedule(struct invocation *call, struct cs_error *error)
{
    return show_schedule(call, read_tasks(call, error));
}

const struct command task_schedule_command = {
    .words = "task schedule",
    .summary = "show which kinds of long work are paused, and their hours",
    .run = run_schedule,
};

/* Takes `value`. */
static int change(struct invocation *call, const char *key, json_t *value, struct cs_error *error)
{
    json_auto_t *kinds = json_pack("[o]", cs_json_text(call->arguments[0]));
    json_auto_t *body = json_pack("{s:O, s:o}", "kind", json_array_get(kinds, 0), key, value);

    if (!task_set_from_json(kinds) && strcmp(call->arguments[0], "all") != 0) {
        cs_error_set(error, CS_INVALID, 0, "%s is no kind of long work", cs_quote(call->arguments[0]).text);
        cs_error_advise(error, "give burn-in, scrub, rebuild, move, clearing, erase or all");
        return invocation_misuse(call);
    }

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);

    if (!cluster)
        return -1;
    if (show_schedule(call, client_post(cluster, "/v1/schedule", body, error)) == 0)
        return 0;
    return error->code == CS_INVALID ? invocation_misuse(call) : -1;
}

static int run_pause(struct invocation *call, struct cs_error *error)
{
    return change(call, "paused", json_true(), error);
}

static int run_resume(struct invocation *call, struct cs_error *error)
{
    return change(call, "paused", json_false(), error);
}

static int run_hours(struct invocation *call, struct cs_error *error)
{
    return change(call, "hours", cs_json_text(call->arguments[1]), error);
}

static const struct command_option change_options[] = {OPTION_NEVER_ASKS, {0}};

const struct command task_pause_command = {
    .words = "task pause",
    .arguments = "KIND",
    .summary = "hold up a kind of long work until it is resumed",
    .details = KINDS,
    .options = change_options,
    .run = run_pause,
};

const struct command task_resume_command = {
    .words = "task resume",
    .arguments = "KIND",
    .summary = "let a kind of long work go on from where it was",
    .details = KINDS,
    .options = change_options,
    .run = run_resume,
};

const struct command task_hours_command = {
    .words = "task hours",
    .arguments = "KIND HOURS",
    .summary = "keep a kind of long work to set hours of the day",
    .details = KINDS "\nHOURS is such as 22:00-06:00, in UTC, or always.",
    .options = change_options,
    .run = run_hours,
};
