#include "cli/up/start.h"

#include <string.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "cli/up/port.h"
#include "cli/up/simulator.h"
#include "cli/up/zookeeper.h"
#include "common/base/clock.h"
#include "common/base/memory.h"

enum {
    PORT_DRAWS = 1000,
    PORT_RELEASE_MS = 2000, /* a process that ends lets go of its lock and its port one after the other */
    READY_MS = 90000,       /* beside the time that disks take to start */
    CONTROLLER_MS = 15000,  /* after which it goes on without one: the boards may be broken */
    GATEWAY_MS = 60000,     /* likewise: it may have to read its whole index from the disks */
    CALL_MS = 1000,
    POLL_MS = 25,
};

static bool uses_port(const struct description *description, const struct daemon *daemon)
{
    for (unsigned i = 1; daemon->kind == DAEMON_PORTAL && i < description->masters; i++)
        if (daemon_runs(daemon + i))
            return true;
    return daemon_runs(daemon);
}

/* Only the pauses count, as asking whether a daemon runs waits for one that is dying, maybe for seconds. */
static bool keeps_port(const struct description *description, const struct daemon *daemon)
{
    for (int paused_ms = 0; !port_is_free(daemon->ip, daemon->port) && !uses_port(description, daemon);
         paused_ms += POLL_MS) {
        if (paused_ms >= PORT_RELEASE_MS)
            return false;
        cs_sleep_ms(POLL_MS);
    }
    return true;
}

static bool is_assigned(const struct description *description, unsigned port)
{
    for (size_t i = 0; i < description->daemon_count; i++)
        if (description->daemons[i].port == port)
            return true;
    return false;
}

static int draw_port(const struct description *description, struct daemon *daemon, struct cs_error *error)
{
    for (int draw = 0; draw < PORT_DRAWS; draw++) {
        unsigned port = port_draw();

        if (!is_assigned(description, port) && port_reserve(port) && port_is_free(daemon->ip, port)) {
            daemon->port = port;
            return 0;
        }
    }
    cs_error_set(error, CS_UNAVAILABLE, 0, "cannot find a free port on %s for %s", daemon->ip, daemon->name);
    return cs_hint(error, "check that the loopback interface is up");
}

int start_choose_ports(struct description *description, struct cs_error *error)
{
    bool moved = false;

    foreach (struct daemon *daemon, IN_ARRAY(description->daemons, description->daemon_count)) {
        unsigned old = daemon->port;

        if (daemon->kind == DAEMON_PORTAL && daemon[-1].kind == DAEMON_PORTAL) {
            daemon->port = daemon[-1].port;
            continue;
        }
        if (old)
            port_reserve(old);
        if (old && keeps_port(description, daemon))
            continue;
        if (draw_port(description, daemon, error) < 0)
            return -1;
        if (old)
            output_warning("port %u is taken, so %s moves to %u%s", old, daemon->name, daemon->port,
                           daemon->kind == DAEMON_PORTAL
                               ? "; get the volumes' new URLs with `coldstore volume url`"
                               : "");
        moved = moved || old;
    }
    return moved && daemon_stop_all(DAEMON_MASTER, error) < 0 ? -1 : 0;
}

static int keep_running(struct description *description, const struct cs_credentials *admin,
                        struct daemon *daemon, struct cs_error *error)
{
    if (daemon_check_child(daemon, error) < 0)
        return -1;
    if (daemon->child || daemon->kind == DAEMON_TGTD || daemon_runs(daemon))
        return 0;
    /* Each host's tgtd follows its endpoint at a distance of the number of hosts. */
    if (daemon->kind == DAEMON_ENDPOINT && daemon_stop(daemon + description->hosts, error) < 0)
        return -1;
    /* Starting the simulator is switching the unit on, with its hosts. */
    if (daemon->kind == DAEMON_SIM &&
        (daemon_stop_all(DAEMON_CONTROLLER, error) < 0 || simulator_make_testbeds(error) < 0))
        return -1;
    if (description->sim.on && daemon_is_on_a_host(daemon))
        return simulator_start_on_host(description, admin, daemon, error);
    return daemon_start(daemon, NULL, error);
}

/* The Master's status can be a heartbeat old, so each daemon is asked itself. */
static bool answers(const struct daemon *daemon, struct rpc_client *client)
{
    /* The portals share a port, so an answer there may be another's. */
    if (!(daemon->kind == DAEMON_PORTAL ? daemon_has_started(daemon) : daemon_runs(daemon)))
        return false;
    if (daemon->kind == DAEMON_ZOOKEEPER)
        return zookeeper_serves(daemon);
    if (daemon->kind == DAEMON_MASTER) {
        json_auto_t *reply = rpc_send(client, daemon_address(daemon).text,
                                      &(struct rpc_call){"GET", "/v1/master", NULL, CALL_MS}, CS_IGNORED);

        return reply != NULL;
    }

    CS_CLOSED int connection = port_connect(daemon->ip, daemon->port);

    return connection >= 0;
}

/* One round, over those of one host or else all. `awaited` gets the first that does not answer yet, or NULL.
 */
static int tend_daemons(struct description *description, const char *host, const struct cs_credentials *admin,
                        struct rpc_client *client, const struct daemon **awaited, struct cs_error *error)
{
    *awaited = NULL;
    foreach (struct daemon *daemon, IN_ARRAY(description->daemons, description->daemon_count)) {
        if (host ? strcmp(daemon->owner, host) != 0
                 : daemon->kind == DAEMON_GATEWAY && (*awaited || !description->complete))
            continue;
        if (keep_running(description, admin, daemon, error) < 0)
            return -1;
        if (!*awaited && !answers(daemon, client))
            *awaited = daemon;
        if (*awaited && daemon->kind >= (description->sim.on ? DAEMON_SIM : DAEMON_ZOOKEEPER) &&
            (*awaited)->kind <= DAEMON_SIM)
            break; /* the others would only back off and retry */
    }
    return 0;
}

static bool host_serves(const json_t *status, const char *name)
{
    const json_t *hosts = json_object_get(status, "hosts");

    for (size_t i = 0; i < json_array_size(hosts); i++) {
        const char *listed = "";
        int up = false;
        int serving = false;

        json_unpack(json_array_get(hosts, i), "{s:s, s:b, s:b}", "name", &listed, "up", &up, "serving",
                    &serving);
        if (strcmp(listed, name) == 0)
            return up && serving;
    }
    return false;
}

/* The first gateway that is not up, or the first of all if none has opened the buckets or says why not. */
static const struct daemon *lagging_gateway(const struct description *description, const json_t *status)
{
    bool decided =
        client_number(status, "disk_count") == 0 || json_is_true(json_object_get(status, "records_outdated"));

    for (unsigned number = 1; description->complete && number <= description->gateways; number++) {
        const struct daemon *daemon = description_daemon(description, DAEMON_GATEWAY, number);
        const json_t *listed = NULL;

        foreach (const json_t *gateway, IN_JSON(json_object_get(status, "gateways")))
            if (strcmp(client_text(gateway, "name"), daemon->owner) == 0)
                listed = gateway;
        if (!json_is_true(json_object_get(listed, "up")) ||
            (daemon->child && client_number(listed, "pid") != daemon->child))
            return daemon;
        decided |= strcmp(client_text(listed, "role"), "owner") == 0 ||
                   json_string_length(json_object_get(listed, "problem")) > 0;
    }
    return decided || !description->complete || description->gateways == 0
               ? NULL
               : description_daemon(description, DAEMON_GATEWAY, 1);
}

/* Returns the daemon whose log may say why the status is not yet that of a ready cluster, or NULL. */
static const struct daemon *laggard(const struct description *description, const json_t *status, bool patient)
{
    const json_t *unit = json_array_get(json_object_get(status, "units"), 0);

    if (!status || json_array_size(json_object_get(status, "standbys")) + 1 < description->masters)
        return description_daemon(description, DAEMON_MASTER, 1);
    for (unsigned number = 1; number <= description->hosts; number++) {
        const struct daemon *endpoint = description_daemon(description, DAEMON_ENDPOINT, number);

        if (!host_serves(status, endpoint->owner))
            return endpoint;
    }
    if (description->sim.on && patient && !json_is_string(json_object_get(unit, "controller")))
        return description_daemon(description, DAEMON_CONTROLLER, 1);
    return json_is_true(json_object_get(status, "settled"))
               ? NULL
               : description_daemon(description, DAEMON_MASTER, 1);
}

static void give_up(const struct description *description, const struct daemon *awaited, const json_t *status,
                    int64_t waited_ms, struct cs_error *error)
{
    const json_t *problem = json_array_get(json_object_get(status, "problems"), 0);
    const char *what = json_string_value(json_object_get(problem, "what"));

    if (awaited->kind == DAEMON_TGTD)
        daemon_show_log(awaited - description->hosts);
    daemon_show_log(awaited);
    cs_error_set(error, CS_UNAVAILABLE, 0, "%s is not ready after %d s%s%s", awaited->name,
                 (int)(waited_ms / 1000), what ? ": " : "", what ? what : "");
    cs_error_advise(error, "look at its log; `coldstore down` and then `up` starts everything afresh");
}

static json_t *start_some(struct description *description, const char *host,
                          const struct cs_credentials *admin, struct master_link *link,
                          struct cs_error *error)
{
    int64_t began = cs_now_ms();
    int64_t allowed = READY_MS;
    int64_t patience = cs_now_ms() + CONTROLLER_MS;
    CS_AUTO(progress) progress = {.label = "waiting for"};
    const struct daemon *awaited = NULL;
    RPC_CLIENT struct rpc_client *client = rpc_client_new(admin);

    while (tend_daemons(description, host, admin, client, &awaited, error) == 0) {
        const struct rpc_call call = {"GET", "/v1/status", NULL, CALL_MS};
        json_auto_t *status = awaited ? NULL : master_link_send(link, &call, error);

        if (!awaited && host)
            awaited = host_serves(status, host) ? NULL : description_daemon(description, DAEMON_MASTER, 1);
        else if (!awaited)
            awaited = laggard(description, status, cs_now_ms() < patience);
        if (!awaited && !host && cs_now_ms() - began < GATEWAY_MS)
            awaited = lagging_gateway(description, status);
        if (!awaited)
            return json_incref(status);
        allowed = (int64_t)cs_max(allowed, READY_MS + client_longest_start_ms(status));
        if (cs_now_ms() - began >= allowed) {
            give_up(description, awaited, status, allowed, error);
            break;
        }
        progress_text(&progress, awaited->name);
        cs_sleep_ms(POLL_MS);
    }
    return NULL;
}

json_t *start_daemons(struct description *description, const struct cs_credentials *admin,
                      struct master_link *link, struct cs_error *error)
{
    return start_some(description, NULL, admin, link, error);
}

int start_host(struct description *description, const char *host, const struct cs_credentials *admin,
               struct master_link *link, struct cs_error *error)
{
    json_auto_t *status = start_some(description, host, admin, link, error);

    return status ? 0 : -1;
}
