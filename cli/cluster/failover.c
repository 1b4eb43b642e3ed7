/* The commands that list hosts, and that move disks, or the lead, from one host to another. */
#include <string.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/json/json.h"

enum {
    MOVE_TIMEOUT_MS = 60000,
    TAKEOVER_MS = 30000,
};

/* Takes `body`, which may be NULL. */
static int order_moves(struct invocation *call, const char *path, json_t *body, struct cs_error *error)
{
    json_auto_t *held = body;
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);

    if (!cluster || client_allow_for_starts(cluster, MOVE_TIMEOUT_MS, error) < 0)
        return -1;

    json_t *reply = client_post(cluster, path, held, error);
    const json_t *moves = json_object_get(reply, "moves");
    const json_t *left = json_object_get(reply, "left");

    if (!reply)
        return -1;
    foreach (const json_t *move, IN_JSON(moves))
        output_line(call, "Moved %s from %s to %s.", client_text(move, "disk"), client_text(move, "from"),
                    client_text(move, "to"));
    if (json_array_size(moves) == 0)
        output_line(call, "No disk was moved.");
    if (json_array_size(left) > 0) {
        CS_FREED char *names = client_join_array(left);

        output_warning("no fabric can move %s now", names);
    }
    output_document(call, reply);
    return 0;
}

static int read_move(struct invocation *call, const char *text, json_t *moves, struct cs_error *error)
{
    CS_FREED char *disk = cs_strdup(text);
    char *host = strchr(disk, '=');

    if (!host) {
        cs_error_set(error, CS_INVALID, 0, "%s is not DISK=HOST", cs_quote(text).text);
        cs_error_advise(error, "write it like d5=h2");
        return invocation_misuse(call);
    }
    *host++ = '\0';
    if (client_check_name(call, "disk", disk, error) < 0 || client_check_name(call, "host", host, error) < 0)
        return -1;
    return json_array_append_new(moves, json_pack("{s:s, s:s}", "disk", disk, "host", host));
}

static int run_move(struct invocation *call, struct cs_error *error)
{
    json_auto_t *moves = json_array();

    for (size_t i = 0; i < call->argument_count; i++)
        if (read_move(call, call->arguments[i], moves, error) < 0)
            return -1;
    return order_moves(call, "/v1/moves",
                       json_pack("{s:O, s:b}", "moves", moves, "force", option_given(call, "force")), error);
}

const struct command disk_move_command = {
    .words = "disk move",
    .arguments = "DISK=HOST...",
    .summary = "switch disks to other hosts",
    .details = "Volumes follow their first disk, and their initiators see a short pause.",
    .options =
        (const struct command_option[]){{"force", NULL, "take along other disks that share a switch", false},
                                        {0}},
    .run = run_move,
};

static const char *condition_of(const json_t *host)
{
    bool drained = json_is_true(json_object_get(host, "drained"));

    if (!json_is_true(json_object_get(host, "up")))
        return drained ? "down, drained" : "down";
    return drained ? "drained" : json_is_true(json_object_get(host, "serving")) ? "up" : "not serving";
}

static int run_host_list(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *status = cluster ? client_get(cluster, "/v1/status", error) : NULL;
    json_t *hosts = json_object_get(status, "hosts");
    CS_AUTO(table) table = table_with_heading("NAME STATE DISKS VOLUMES UNIT RACK ADDRESS");

    if (!status)
        return -1;
    foreach (const json_t *host, IN_JSON(hosts)) {
        table_add(&table, "%s", client_text(host, "name"));
        table_add(&table, "%s", condition_of(host));
        table_add(&table, "%lld of %lld online", client_number(host, "disks_online"),
                  client_number(host, "disk_count"));
        table_add(&table, "%lld", client_number(host, "volume_count"));
        table_add(&table, "%s", *client_text(host, "unit") ? client_text(host, "unit") : "-");
        table_add(&table, "%s", *client_text(host, "rack") ? client_text(host, "rack") : "-");
        table_add(&table, "%s", client_text(host, "address"));
    }
    output_table(call, &table);
    output_document(call, json_incref(hosts));
    return 0;
}

const struct command host_list_command = {
    .words = "host list",
    .summary = "list the hosts",
    .run = run_host_list,
};

/* The route is named as the command is. */
static int run_host_order(struct invocation *call, struct cs_error *error)
{
    if (client_check_name(call, "host", call->arguments[0], error) < 0)
        return -1;

    CS_FREED char *path =
        cs_sprintf("/v1/hosts/%s/%s", call->arguments[0], strchr(call->command->words, ' ') + 1);

    return order_moves(call, path, NULL, error);
}

const struct command host_drain_command = {
    .words = "host drain",
    .arguments = "HOST",
    .summary = "move a host's disks and volumes off gently",
    .details = "It gets nothing more until `host restore`.",
    .run = run_host_order,
};

const struct command host_failover_command = {
    .words = "host failover",
    .arguments = "HOST",
    .summary = "move a host's disks and volumes off now",
    .details = "Unlike `host drain`, it does not wait for the host to let go. No acknowledged\n"
               "write is lost. The host gets nothing more until `host restore`.",
    .run = run_host_order,
};

const struct command host_restore_command = {
    .words = "host restore",
    .arguments = "HOST",
    .summary = "take a host back, with the disks that it had",
    .run = run_host_order,
};

static int await_successor(struct invocation *call, struct coldstore_cluster *cluster, const char *former,
                           struct cs_error *error)
{
    for (int64_t start = cs_now_ms(); cs_now_ms() - start < TAKEOVER_MS; cs_pause_since(start)) {
        SCOPED_RESULT struct coldstore_status *status = coldstore_status_get(cluster, public_error(error));

        if (!status)
            return -1;
        if (strcmp(status->master, former) != 0) {
            output_line(call, "Master %s has taken over from %s.", status->master, former);
            output_document(call, json_pack("{s:s}", "master", status->master));
            return 0;
        }
    }
    cs_error_set(error, CS_FAILED, 0, "no standby has taken over from Master %s", former);
    return cs_hint(error, "see the standbys' logs");
}

static int run_master_failover(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    SCOPED_RESULT struct coldstore_status *status =
        cluster ? coldstore_status_get(cluster, public_error(error)) : NULL;

    if (!status)
        return -1;

    json_auto_t *body = json_pack("{s:s}", "from", status->master);
    json_auto_t *reply = client_post(cluster, "/v1/master/failover", body, error);

    return reply ? await_successor(call, cluster, status->master, error) : -1;
}

const struct command master_failover_command = {
    .words = "master failover",
    .summary = "have a standby Master take over",
    .run = run_master_failover,
};

/* So that a request that is repeated hands over once. */
static const char *primary_of(const json_t *status, const char *name)
{
    const json_t *units = json_object_get(status, "units");

    for (size_t i = 0; i < json_array_size(units); i++)
        if (!name || strcmp(client_text(json_array_get(units, i), "name"), name) == 0)
            return json_string_value(json_object_get(json_array_get(units, i), "controller"));
    return NULL;
}

static int run_controller_failover(struct invocation *call, struct cs_error *error)
{
    const char *unit = option_text(call, "unit");
    SCOPED_CLUSTER struct coldstore_cluster *cluster =
        client_check_name(call, "unit", unit, error) < 0 ? NULL : client_open(call, error);
    json_auto_t *status = cluster ? client_get(cluster, "/v1/status", error) : NULL;
    json_auto_t *body = json_pack("{s:s*, s:s*}", "unit", unit, "from", primary_of(status, unit));
    json_t *reply = status ? client_post(cluster, "/v1/controllers/failover", body, error) : NULL;

    if (!reply)
        return -1;
    output_line(call, "The Controller on host %s is now the primary of unit %s.",
                client_text(reply, "controller"), client_text(reply, "unit"));
    output_document(call, reply);
    return 0;
}

const struct command controller_failover_command = {
    .words = "controller failover",
    .summary = "have a unit's backup Controller take over",
    .options = (const struct command_option[]){{"unit", "NAME", "needed if there are several", false}, {0}},
    .run = run_controller_failover,
};
