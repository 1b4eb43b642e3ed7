/* coldstore status and coldstore wait. */
#include <inttypes.h>
#include <string.h>

#include "cli/cluster/tasks.h"
#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"

enum {
    ASK_LEAST_MS = 1000,
    ASK_MOST_MS = 4000,
    MASTERLESS_MS = 60000,
    CHECK_MS = 8000, /* monitoring systems give a plugin 10 s */
    RANGES_SHOWN = 5,
    WAITERS_SHOWN = 10,
    TASKS_SHOWN = 10,
};

static bool has_health(const struct coldstore_status *status, const char *health)
{
    return strcmp(status->health, health) == 0;
}

static const char *meaning_of(const struct coldstore_status *status, const json_t *json)
{
    if (has_health(status, "damaged"))
        return "some data cannot be read";
    if (client_number(json, "unreachable_volumes") > 0)
        return "no data is known to be lost, but some cannot be read at present";
    if (!has_health(status, "ok"))
        return "no data is known to be lost, but something is out of service";
    if (!status->settled)
        return "changes are still being carried out";
    return status->problems[0] ? "every volume is served, but see below" : "everything is in service";
}

/* What the rebuild is doing, or else waiting for. The caller frees it. */
static char *rebuild_text(const struct coldstore_rebuild *rebuild)
{
    double part = (double)rebuild->done_bytes / (double)cs_max(rebuild->total_bytes, 1);

    if (rebuild->groups > 0)
        return cs_sprintf("%.1f%% of %s, in %" PRIu64 " group%s", 100 * part,
                          cs_size_text(rebuild->total_bytes).text, rebuild->groups,
                          output_plural(rebuild->groups));
    if (rebuild->waiting_for_delay + rebuild->waiting_for_room == 0)
        return cs_strdup("held");
    if (rebuild->waiting_for_delay > 0)
        return cs_sprintf("starts in %" PRIu64 " s, unless what is missing returns", rebuild->starts_in);
    return cs_sprintf("no room for %" PRIu64 " group%s", rebuild->waiting_for_room,
                      output_plural(rebuild->waiting_for_room));
}

static void add_protection(struct table *table, const struct coldstore_status *status)
{
    CS_FREED char *rebuild = status->rebuild ? rebuild_text(status->rebuild) : NULL;

    table_pair(table, "code", "%s",
               status->code[0] ? status->code : "none: too few disks for parity across them");
    table_pair(table, "survives", "the loss of %" PRIu64 " disk%s, or of %" PRIu64 " host%s",
               status->survives_disks, output_plural(status->survives_disks), status->survives_hosts,
               output_plural(status->survives_hosts));
    if (status->local_volumes > 0)
        table_pair(table, "local", "%" PRIu64 " volume%s with no parity on other disks",
                   status->local_volumes, output_plural(status->local_volumes));
    if (status->unprotected_bytes > 0)
        table_pair(table, "unprotected", "%s wait for parity", cs_size_text(status->unprotected_bytes).text);
    if (rebuild)
        table_pair(table, "rebuild", "%s", rebuild);
}

static void add_disks(struct table *table, const struct coldstore_status *status)
{
    json_auto_t *json = client_json(status->json);
    uint64_t gone = (uint64_t)client_number(json, "disks_gone");
    CS_FREED char *others = gone ? cs_sprintf(", and %" PRIu64 " given up and gone", gone) : cs_strdup("");

    table_pair(table, "disks", "%" PRIu64 " of %" PRIu64 " online%s", status->disks_online,
               status->disk_count - gone, others);
}

static void add_counts(struct table *table, const struct coldstore_status *status)
{
    CS_FREED char *standbys = client_join(status->standbys);
    size_t hosts = 0;
    size_t up = 0;

    for (; status->hosts[hosts]; hosts++)
        up += status->hosts[hosts]->up;
    table_pair(table, "master", "%s (%s%s)", status->master, status->standbys[0] ? "standby: " : "no standby",
               status->standbys[0] ? standbys : "");
    table_pair(table, "hosts", "%zu of %zu up", up, hosts);
    add_disks(table, status);
    table_pair(table, "volumes", "%" PRIu64, status->volume_count);
    table_pair(table, "space", "%s free of %s", cs_size_text(status->free_bytes).text,
               cs_size_text(status->capacity_bytes).text);
    if (status->repaired_blocks > 0)
        table_pair(table, "repaired", "%" PRIu64 " block%s so far", status->repaired_blocks,
                   output_plural(status->repaired_blocks));
}

static void add_power(struct table *table, const json_t *status)
{
    const json_t *waiting = json_object_get(status, "waiting");
    long long budget = client_number(status, "max_spinning");
    CS_FREED char *limit = budget ? cs_sprintf(" (at most %lld in a unit)", budget) : cs_strdup("");

    table_pair(table, "power", "%lld spinning%s, about %.0f W", client_number(status, "spinning"), limit,
               json_number_value(json_object_get(status, "watts")));
    for (size_t i = 0; i < cs_min(json_array_size(waiting), WAITERS_SHOWN); i++) {
        const json_t *waiter = json_array_get(waiting, i);

        table_pair(table, "waiting", "%s %s, for %.1f s (%s: %lld)", client_text(waiter, "disk"),
                   json_is_true(json_object_get(waiter, "starting")) ? "to spin up" : "for a spin grant",
                   (double)client_number(waiter, "waited_ms") / 1000, client_text(waiter, "for"),
                   client_number(waiter, "requests"));
    }
    if (json_array_size(waiting) > WAITERS_SHOWN)
        table_pair(table, "waiting", "and more: see --json");
}

static void add_tasks(struct table *table, const json_t *status)
{
    const json_t *tasks = json_object_get(status, "tasks");

    for (size_t i = 0; i < cs_min(json_array_size(tasks), TASKS_SHOWN); i++) {
        CS_FREED char *text = task_text(json_array_get(tasks, i));

        table_pair(table, "task", "%s", text);
    }
    if (json_array_size(tasks) > TASKS_SHOWN)
        table_pair(table, "task", "and more: see coldstore tasks");
}

static void add_fabric(struct table *table, const json_t *status)
{
    const json_t *hosts = json_object_get(status, "hosts");
    const json_t *units = json_object_get(status, "units");

    for (size_t i = 0; i < json_array_size(hosts); i++)
        if (json_is_true(json_object_get(json_array_get(hosts, i), "drained")))
            table_pair(table, "drained", "%s", client_text(json_array_get(hosts, i), "name"));
    foreach (const json_t *unit, IN_JSON(units)) {
        CS_FREED char *backups = client_join_array(json_object_get(unit, "backups"));

        table_pair(table, "unit", "%s: Controller on %s (backup: %s)", client_text(unit, "name"),
                   client_text(unit, "controller"), backups);
    }
}

static void add_mirrors(struct table *table, const json_t *status)
{
    foreach (const json_t *mirror, IN_JSON(json_object_get(status, "mirrors"))) {
        CS_FREED char *lag =
            client_number(mirror, "behind_since") == 0
                ? cs_strdup("is up to date")
                : cs_sprintf("lags by %lld s and %s", client_number(mirror, "lag_seconds"),
                             cs_size_text((uint64_t)client_number(mirror, "lag_bytes")).text);

        table_pair(table, "copy", "%s %s at %s %s", client_text(mirror, "kind"), client_text(mirror, "name"),
                   client_text(mirror, "label"), lag);
    }
}

static void add_gateways(struct table *table, const json_t *status)
{
    foreach (const json_t *gateway, IN_JSON(json_object_get(status, "gateways"))) {
        const char *role =
            json_is_true(json_object_get(gateway, "up")) ? client_text(gateway, "role") : "down";
        uint64_t buckets = (uint64_t)client_number(gateway, "buckets");
        uint64_t objects = (uint64_t)client_number(gateway, "objects");
        CS_FREED char *holdings = cs_sprintf(
            " of %" PRIu64 " bucket%s, with %s in %" PRIu64 " object%s", buckets, output_plural(buckets),
            cs_size_text((uint64_t)client_number(gateway, "bytes")).text, objects, output_plural(objects));

        table_pair(table, "s3", "%s at %s: %s%s", client_text(gateway, "name"), client_text(gateway, "url"),
                   role, strcmp(role, "owner") == 0 ? holdings : "");
    }
}

static void add_problem(struct table *table, const struct coldstore_problem *problem)
{
    size_t shown = 0;

    table_pair(table, "problem", "%s", problem->what);
    for (; problem->ranges[shown] && shown < RANGES_SHOWN; shown++)
        client_add_unreadable(table, problem->ranges[shown]);
    if (problem->ranges[shown])
        table_pair(table, "unreadable", "and more: see coldstore volume show %s", problem->volume);
    table_pair(table, "action", "%s", problem->action);
}

static void report(struct invocation *call, const struct coldstore_status *status)
{
    CS_AUTO(table) table = {.columns = 2};

    output_document(call, client_json(status->json));
    table_pair(&table, "health", "%s: %s", status->health, meaning_of(status, call->document));
    for (const struct coldstore_problem *const *problem = status->problems; *problem; problem++)
        add_problem(&table, *problem);
    add_counts(&table, status);
    add_protection(&table, status);
    if (json_string_length(json_object_get(call->document, "advice")) > 0)
        table_pair(&table, "advice", "%s", client_text(call->document, "advice"));
    add_tasks(&table, call->document);
    add_power(&table, call->document);
    add_fabric(&table, call->document);
    add_gateways(&table, call->document);
    add_mirrors(&table, call->document);
    if (json_object_get(call->document, "console"))
        table_pair(&table, "console", "%s (coldstore console prints a link that signs in)",
                   client_text(call->document, "console"));
    output_table(call, &table);
}

/* The exit statuses of a monitoring plugin. */
enum verdict {
    VERDICT_OK,
    VERDICT_WARNING,
    VERDICT_CRITICAL,
    VERDICT_UNKNOWN,
};

static enum verdict verdict_on(const json_t *status)
{
    const char *health = client_text(status, "health");
    enum verdict verdict = strcmp(health, "ok") == 0 ? VERDICT_OK : VERDICT_WARNING;

    if (strcmp(health, "damaged") == 0 || client_number(status, "unreachable_volumes") > 0)
        return VERDICT_CRITICAL;
    foreach (const json_t *problem, IN_JSON(json_object_get(status, "problems"))) {
        if (strcmp(client_text(problem, "severity"), "critical") == 0)
            return VERDICT_CRITICAL;
        if (strcmp(client_text(problem, "severity"), "warning") == 0)
            verdict = VERDICT_WARNING;
    }
    return verdict;
}

/* A plugin's first line is its summary, and a bar begins its figures. */
static void print_verdict(const struct invocation *call, const char *verdict, const char *text,
                          const json_t *status)
{
    CS_FREED char *summary = cs_strdup(text);
    size_t problems = json_array_size(json_object_get(status, "problems"));
    CS_FREED char *more = problems > 1 ? cs_sprintf(" (and %zu more)", problems - 1) : cs_strdup("");

    for (char *at = summary; (at = strpbrk(at, "|\r\n"));)
        *at = ' ';
    if (!status)
        output_line(call, "COLDSTORE %s: %s", verdict, summary);
    else
        output_line(call,
                    "COLDSTORE %s: %s%s | problems=%zu survives_disks=%lld survives_hosts=%lld "
                    "disks_online=%lld free=%lldB",
                    verdict, summary, more, problems, client_number(status, "survives_disks"),
                    client_number(status, "survives_hosts"), client_number(status, "disks_online"),
                    client_number(status, "free_bytes"));
}

static void check(struct invocation *call)
{
    static const char *const words[] = {"OK", "WARNING", "CRITICAL", "UNKNOWN"};
    struct cs_error error;
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, &error);

    if (cluster)
        coldstore_set_timeout(cluster, CHECK_MS);

    json_t *status = cluster ? client_get(cluster, "/v1/status", &error) : NULL;
    const json_t *problem = json_array_get(json_object_get(status, "problems"), 0);
    enum verdict verdict = status ? verdict_on(status) : VERDICT_UNKNOWN;
    CS_FREED char *health = cs_sprintf("health is %s", client_text(status, "health"));

    print_verdict(call, words[verdict],
                  !status   ? error.message
                  : problem ? client_text(problem, "what")
                            : health,
                  status);
    output_document(call, status ? status
                                 : json_pack("{s:{s:s, s:o, s:o}}", "error", "code", cs_code_name(error.code),
                                             "message", cs_json_text(error.message), "hint",
                                             cs_json_text(error.hint)));
    json_object_set_new(call->document, "check", json_string(words[verdict]));
    call->status = (enum exit_status)verdict;
}

static int run_status(struct invocation *call, struct cs_error *error)
{
    if (option_given(call, "check")) {
        check(call);
        return 0;
    }

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    SCOPED_RESULT struct coldstore_status *status =
        cluster ? coldstore_status_get(cluster, public_error(error)) : NULL;

    if (!status)
        return -1;
    report(call, status);
    if (has_health(status, "damaged"))
        call->status = STATUS_DAMAGED;
    return 0;
}

const struct command status_command = {
    .words = "status",
    .summary = "say how the cluster is, and what to do about it",
    .details = "The exit status is 3 if data is damaged, and 0 if health is ok or degraded.\n"
               "With --check it is 0 for ok, 1 for a warning, 2 if data cannot be read, and 3\n"
               "if no Master answers.",
    .options =
        (const struct command_option[]){{"check", NULL, "print one line, as a monitoring plugin does", false},
                                        {0}},
    .run = run_status,
};

static bool says(const struct coldstore_status *status, const char *flag)
{
    json_auto_t *json = client_json(status->json);

    return json_is_true(json_object_get(json, flag));
}

/* Fails with CS_UNAVAILABLE, saying why, if waiting may help. */
static int check_calm(const struct coldstore_status *status, struct cs_error *error)
{
    const struct coldstore_problem *problem = status->problems[0];

    if (!has_health(status, "ok")) {
        cs_error_set(error, has_health(status, "damaged") ? CS_DAMAGED : CS_UNAVAILABLE, 0,
                     "health is %s%s%s", status->health, problem ? ": " : "", problem ? problem->what : "");
        return cs_hint(error, "%s", problem ? problem->action : "see coldstore status");
    }
    if (status->unprotected_bytes > 0)
        return cs_fail(error, CS_UNAVAILABLE, "%s wait for parity",
                       cs_size_text(status->unprotected_bytes).text);
    if (status->rebuild || !status->settled)
        return cs_fail(error, CS_UNAVAILABLE, "changes are still being carried out");
    if (says(status, "moving"))
        return cs_fail(error, CS_UNAVAILABLE, "data is being moved to other disks: see coldstore tasks");
    return 0;
}

static void show_progress(struct progress *progress, const struct coldstore_status *status,
                          const char *reason)
{
    CS_FREED char *rebuild = status && status->rebuild ? rebuild_text(status->rebuild) : NULL;

    progress->label = rebuild ? "rebuild" : "waiting";
    progress_text(progress, rebuild ? rebuild : reason);
}

static int wait_for_calm(struct invocation *call, struct coldstore_cluster *cluster, int64_t timeout_ms,
                         struct cs_error *error)
{
    CS_AUTO(progress) progress = {0};
    int64_t start = cs_now_ms();
    int64_t deadline = start + (timeout_ms < 0 ? MASTERLESS_MS : timeout_ms);

    for (;; cs_pause_since(start)) {
        int64_t left = deadline - cs_now_ms();

        coldstore_set_timeout(cluster, left < ASK_LEAST_MS ? ASK_LEAST_MS : cs_min(left, ASK_MOST_MS));

        SCOPED_RESULT struct coldstore_status *status = coldstore_status_get(cluster, public_error(error));

        output_document(call, status ? client_json(status->json) : NULL);
        if (status && check_calm(status, error) == 0)
            return 0;
        if (status && says(status, "records_outdated")) /* no wait mends that */
            return -1;
        /* What cannot be read may be on a disk that is about to come back. */
        if (error->code != CS_UNAVAILABLE && (error->code != CS_DAMAGED || timeout_ms < 0))
            return -1;
        if (status && timeout_ms < 0)
            deadline = cs_now_ms() + MASTERLESS_MS;
        if (cs_now_ms() >= deadline)
            return cs_wrap(error, "gave up after %.0f s", (double)(cs_now_ms() - start) / 1000);
        show_progress(&progress, status, error->message);
    }
}

static bool tests_disks(const json_t *status)
{
    foreach (const json_t *task, IN_JSON(json_object_get(status, "tasks")))
        if (strcmp(client_text(task, "kind"), "burn-in") == 0 ||
            strcmp(client_text(task, "kind"), "scrub") == 0)
            return true;
    return false;
}

static int run_wait(struct invocation *call, struct cs_error *error)
{
    int64_t timeout_ms = -1;

    if (option_duration(call, "timeout", &timeout_ms, error) < 0)
        return -1;

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);

    if (!cluster || wait_for_calm(call, cluster, timeout_ms, error) < 0)
        return -1;
    if (tests_disks(call->document))
        output_line(call,
                    "Health is ok. A burn-in or a scrub goes on in the background: see coldstore tasks.");
    else
        output_line(call, "Health is ok, and no work is pending.");
    return 0;
}

const struct command wait_command = {
    .words = "wait",
    .summary = "wait until health is ok and no work is pending",
    .details = "That includes parity for deferred writes, and rebuilds. The exit status is 3 if\n"
               "data is damaged: at once, or at the end of --timeout, since a disk may come back.\n"
               "Without --timeout it gives up only after a minute without a Master.",
    .options = (const struct command_option[]){{"timeout", "SECONDS", "give up after this long", false}, {0}},
    .run = run_wait,
};
