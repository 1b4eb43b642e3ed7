/* coldstore sim: accidents and counters, in a cluster that `up --sim` has made. */
#include <libgen.h>
#include <signal.h>
#include <string.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "cli/up/directory.h"
#include "cli/up/simulator.h"
#include "cli/up/start.h"
#include "clientlib/client_file.h"
#include "common/base/memory.h"
#include "common/base/size.h"

struct sim_cluster {
    struct client_file client;
    struct directory directory;
    struct description description;
};

static void sim_cluster_clear(struct sim_cluster *sim)
{
    directory_clear(&sim->directory);
    description_clear(&sim->description);
}

/* The first argument, if there is one, is the name of a `kind`. */
static int sim_cluster_enter(struct sim_cluster *sim, struct invocation *call, const char *kind,
                             struct cs_error *error)
{
    CS_FREED char *file = client_file_locate(call->cluster);

    sim->directory = (struct directory)DIRECTORY_UNOPENED;
    if ((kind && client_check_name(call, kind, call->arguments[0], error) < 0) ||
        client_file_load(call->cluster, &sim->client, error) < 0 ||
        directory_enter(&sim->directory, dirname(file), false, error) < 0 ||
        description_load(DESCRIPTION_FILE, &sim->description, error) < 0)
        return -1;
    if (sim->description.sim.on)
        return 0;
    cs_error_set(error, CS_INVALID, 0, "the cluster in %s has no simulator", sim->directory.path);
    return cs_hint(error, "make one with coldstore up DIR --sim");
}

static json_t *sim_cluster_call(const struct sim_cluster *sim, const char *method, const char *path,
                                const json_t *body, struct cs_error *error)
{
    return simulator_call(&sim->description, &sim->client.credentials, method, path, body, error);
}

static bool is_on(const struct daemon *daemon, const char *host)
{
    return daemon_is_on_a_host(daemon) && strcmp(daemon->owner, host) == 0;
}

static int check_host(const struct sim_cluster *sim, const char *host, struct cs_error *error)
{
    for (size_t i = 0; i < sim->description.daemon_count; i++)
        if (is_on(&sim->description.daemons[i], host))
            return 0;
    cs_error_set(error, CS_NOT_FOUND, 0, "there is no host named %s", host);
    return cs_hint(error, "coldstore status shows the hosts");
}

static void signal_host(const struct sim_cluster *sim, const char *host, int number)
{
    for (size_t i = sim->description.daemon_count; i-- > 0;)
        if (is_on(&sim->description.daemons[i], host))
            daemon_signal(&sim->description.daemons[i], number);
}

/* The processes are stopped first, so that none sees the end of the hardware or of another. */
static int run_crash(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(sim_cluster) sim = {0};
    const char *host = call->arguments[0];

    if (sim_cluster_enter(&sim, call, "host", error) < 0 || check_host(&sim, host, error) < 0)
        return -1;
    signal_host(&sim, host, SIGSTOP);

    int result = simulator_power_host(&sim.description, &sim.client.credentials, host, false, error);

    signal_host(&sim, host, result < 0 ? SIGCONT : SIGKILL);
    for (size_t i = 0; result == 0 && i < sim.description.daemon_count; i++)
        if (is_on(&sim.description.daemons[i], host) && daemon_runs(&sim.description.daemons[i]))
            result = cs_fail(error, CS_BUSY, "%s did not die", sim.description.daemons[i].name);
    if (result < 0)
        return -1;
    output_line(call, "Host %s has crashed.", host);
    output_document(call, json_pack("{s:s}", "host", host));
    return 0;
}

const struct command sim_crash_command = {
    .words = "sim crash",
    .arguments = "HOST",
    .summary = "cut a simulated host's power, and kill all its processes",
    .run = run_crash,
};

static int run_boot(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(sim_cluster) sim = {0};
    const char *host = call->arguments[0];

    if (sim_cluster_enter(&sim, call, "host", error) < 0 || check_host(&sim, host, error) < 0)
        return -1;

    struct master_link *link = master_link_new(&sim.client.masters, &sim.client.credentials);
    int result = start_host(&sim.description, host, &sim.client.credentials, link, error);

    master_link_free(link);
    if (result < 0)
        return -1;
    output_line(call, "Host %s is up. `coldstore host restore %s` gives it its disks back.", host, host);
    output_document(call, json_pack("{s:s}", "host", host));
    return 0;
}

const struct command sim_boot_command = {
    .words = "sim boot",
    .arguments = "HOST",
    .summary = "start a simulated host again",
    .run = run_boot,
};

static int change_part(struct invocation *call, const char *verb, const json_t *body, struct cs_error *error)
{
    CS_AUTO(sim_cluster) sim = {0};

    if (sim_cluster_enter(&sim, call, "part", error) < 0)
        return -1;

    CS_FREED char *path = cs_sprintf("parts/%s/%s", call->arguments[0], verb);
    json_t *reply = sim_cluster_call(&sim, "POST", path, body, error);
    const char *fault = client_text(reply, "fault");

    if (!reply)
        return -1;
    if (strcmp(fault, "none") == 0)
        output_line(call, "Part %s is mended.", call->arguments[0]);
    else
        output_line(call, "Part %s is broken: %s.", call->arguments[0], fault);
    output_document(call, reply);
    return 0;
}

static int run_break(struct invocation *call, struct cs_error *error)
{
    const char *fault = option_text(call, "fault");

    if (client_check_name(call, "fault", fault, error) < 0)
        return -1;

    json_auto_t *body = json_pack("{s:s*}", "fault", fault);

    return change_part(call, "break", body, error);
}

const struct command sim_break_command = {
    .words = "sim break",
    .arguments = "PART",
    .summary = "break a simulated disk, hub, switch, relay or board",
    .details = "A switch or a relay sticks, and anything else dies. `fabric show` has the names,\n"
               "and with --json also those of the relays and boards. A disk goes by its bay's.\n"
               "A disk can also be worn, be set offline by the kernel, or have a bridge that\n"
               "hangs on the next command that it does not know.",
    .options =
        (const struct command_option[]){
            {"fault", "KIND", "dead, stuck, line (the one that drives it), worn, offline, hang", false}, {0}},
    .run = run_break,
};

static int run_mend(struct invocation *call, struct cs_error *error)
{
    return change_part(call, "mend", NULL, error);
}

const struct command sim_mend_command = {
    .words = "sim mend",
    .arguments = "PART",
    .summary = "mend a simulated part",
    .run = run_mend,
};

static void print_stats(const struct invocation *call, json_t *stats)
{
    CS_AUTO(table) table = table_with_heading("DISK HOST POWER READ WRITTEN SEEKS FLUSHES BUSY SPIN-UPS");
    json_t *disks = json_object_get(stats, "disks");

    for (void *at = json_object_iter(disks); at; at = json_object_iter_next(disks, at)) {
        const json_t *disk = json_object_iter_value(at);

        table_add(&table, "%s", json_object_iter_key(at));
        table_add(&table, "%s", client_text(disk, "host"));
        table_add(&table, "%s", client_text(disk, "power"));
        table_add(&table, "%s", cs_size_text((uint64_t)client_number(disk, "read_bytes")).text);
        table_add(&table, "%s", cs_size_text((uint64_t)client_number(disk, "written_bytes")).text);
        table_add(&table, "%lld", client_number(disk, "seeks"));
        table_add(&table, "%lld", client_number(disk, "flushes"));
        table_add(&table, "%.1f s", (double)client_number(disk, "busy_ms") / 1000);
        table_add(&table, "%lld", client_number(disk, "spin_ups"));
    }
    output_table(call, &table);
    output_line(call, "\n%lld spinning (at most %lld), %lld spin-ups, %.1f W",
                client_number(stats, "spinning"), client_number(stats, "peak_spinning"),
                client_number(stats, "spin_ups"), json_number_value(json_object_get(stats, "watts")));
}

static int run_stats(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(sim_cluster) sim = {0};
    bool reset = option_given(call, "reset");
    json_t *stats =
        sim_cluster_enter(&sim, call, NULL, error) < 0
            ? NULL
            : sim_cluster_call(&sim, reset ? "POST" : "GET", reset ? "stats/reset" : "stats", NULL, error);

    if (!stats)
        return -1;
    print_stats(call, stats);
    output_document(call, stats);
    return 0;
}

const struct command sim_stats_command = {
    .words = "sim stats",
    .summary = "show what the simulated hardware saw",
    .options = (const struct command_option[]){{"reset", NULL, "and then count from 0 again", false}, {0}},
    .run = run_stats,
};
