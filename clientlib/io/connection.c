#include "clientlib/io/connection.h"

#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"

enum {
    PROBE_EVERY_MS = 500,
    PROBE_AGAIN_MS = 10,
    SILENCE_MS = 8000,
    PAUSE_FIRST_MS = 25,
    PAUSE_LONGEST_MS = 100,
    DOUBT_MS = 300, /* of silence, after which the volume may have moved */
    GLANCE_MS = 1000,
    LOOKUP_EVERY_MS = 100,
    MASTERLESS_LOOKUP_MS = 2000,
};

struct volume_access *access_fetch(struct coldstore_cluster *cluster, const char *volume,
                                   const struct cs_id *holder, bool glance, struct cs_error *error)
{
    json_auto_t *body = json_pack("{s:o}", "if_holder", cs_json_id(holder));
    struct route route;

    if (route_to(&route, "volume", volume, "/access", error) < 0)
        return NULL;
    if (cs_id_is_zero(holder))
        return access_of_reply((glance ? cluster_glance : cluster_get)(cluster, route.path, error), error);
    return access_of_reply(
        glance
            ? master_link_send(cluster->link, &(struct rpc_call){"POST", route.path, body, GLANCE_MS}, error)
            : cluster_post(cluster, route.path, body, error),
        error);
}

static bool is_refused(const struct connection *connection)
{
    return connection->refusal.code != CS_OK;
}

static struct volume_access *fetch_again(struct connection *connection, struct cs_error *error)
{
    return access_fetch(connection->cluster,
                        *connection->new_name ? connection->new_name : connection->volume,
                        &connection->holder, true, error);
}

static bool is_gone(const struct connection *connection, const struct volume_access *access,
                    const struct cs_error *error)
{
    return access ? strcmp(access->id, connection->access->id) != 0 : error->code == CS_NOT_FOUND;
}

/* Follows the volume if it has been renamed. */
static struct volume_access *fetch_by_any_name(struct connection *connection, struct cs_error *error)
{
    struct volume_access *access = fetch_again(connection, error);

    if (!is_gone(connection, access, error))
        return access;

    CS_FREED char *path = cs_sprintf("/v1/volumes/%s/name", connection->access->id);
    json_auto_t *reply = cluster_glance(connection->cluster, path, error);
    const char *name = json_string_value(json_object_get(reply, "name"));

    coldstore_free(access);
    if (!name)
        return NULL;
    CS_COPY(connection->new_name, name);
    return fetch_again(connection, error);
}

/* The target's name holds the volume's id, so the old address can never lead to a namesake. Returns whether
 * the volume has moved. */
static bool look_up(struct connection *connection)
{
    struct cs_error error = {0};

    if (cs_now_ms() < connection->next_lookup_ms)
        return false;

    struct volume_access *access = fetch_by_any_name(connection, &error);

    if (is_gone(connection, access, &error))
        cs_error_set(&connection->refusal, CS_NOT_FOUND, 0, "it has been deleted");
    else if (access)
        connection->refusal.code = CS_OK;
    else if (error.code == CS_STALE)
        connection->refusal = error;
    connection->next_lookup_ms = cs_now_ms() + (access ? LOOKUP_EVERY_MS : MASTERLESS_LOOKUP_MS);

    bool moved = access && !is_refused(connection) && strcmp(access->portal, connection->access->portal) != 0;

    if (access && !is_refused(connection)) {
        coldstore_free(connection->access);
        connection->access = access;
    } else {
        coldstore_free(access);
    }
    return moved;
}

void connection_drop(struct connection *connection, const char *why)
{
    bool was_ready = connection->ready;

    cs_error_set(&connection->trouble, CS_UNAVAILABLE, 0, "%s: %s", connection->access->portal, why);
    iscsi_session_close(connection->session);
    connection->session = NULL;
    connection->ready = false;
    connection->pause_ms =
        (int64_t)cs_min(cs_max(2 * connection->pause_ms, PAUSE_FIRST_MS), PAUSE_LONGEST_MS);
    connection->next_attempt_ms = cs_now_ms() + connection->pause_ms;
    if (was_ready) {
        connection->lost_ms = cs_now_ms();
        listener_tell(&connection->listener, COLDSTORE_EVENT_LOST, connection->volume, "",
                      "lost the connection to volume %s at %s", connection->volume,
                      connection->trouble.message);
    } else if (look_up(connection)) {
        connection->pause_ms = connection->next_attempt_ms = 0;
    }
}

static void start_what_is_due(struct connection *connection, bool measure_now)
{
    int64_t now = cs_now_ms();
    int64_t interval = measure_now || !connection->ready ? PROBE_AGAIN_MS : PROBE_EVERY_MS;

    if (!connection->session && now >= connection->next_attempt_ms) {
        connection->session = iscsi_session_open(connection->access, &connection->initiator);
        connection->quiet_since_ms = now;
    }
    if (!connection->session || !iscsi_session_logged_in(connection->session) ||
        connection->probe.outcome == OUTCOME_PENDING || now < connection->probed_ms + interval)
        return;
    connection->probe = (struct exchange){.operation = OP_MEASURE};
    connection->probed_ms = now;
    if (connection->ready)
        connection->quiet_since_ms = now;
    iscsi_session_send(connection->session, &connection->probe);
}

static void take_size(struct connection *connection)
{
    uint64_t before = connection->size;
    bool restored = connection->lost_ms != 0;

    connection->size = connection->probe.length;
    connection->measured_ms = connection->probed_ms;
    connection->ready = true;
    connection->refusal.code = CS_OK;
    connection->told_failed = false;
    connection->pause_ms = connection->lost_ms = 0;
    if (restored)
        listener_tell(&connection->listener, COLDSTORE_EVENT_RESTORED, connection->volume,
                      connection->access->host, "connected to volume %s again, on host %s at %s",
                      connection->volume, connection->access->host, connection->access->portal);
    if (before != 0 && before != connection->size)
        listener_tell(&connection->listener, COLDSTORE_EVENT_RESIZED, connection->volume, "",
                      "volume %s now has %s", connection->volume, cs_size_text(connection->size).text);
}

/* A host that has crashed closes no connection, and one that is cut off only from the cluster
 * still answers the probe. */
static bool has_moved(struct connection *connection, bool owed)
{
    int64_t since = owed ? connection->quiet_since_ms : iscsi_session_stalled_since(connection->session);

    return since != 0 && cs_now_ms() >= since + DOUBT_MS && look_up(connection);
}

static void judge_session(struct connection *connection)
{
    enum outcome outcome = connection->probe.outcome;
    bool owed = !connection->ready || outcome == OUTCOME_PENDING;

    if (outcome != OUTCOME_PENDING)
        connection->probe.outcome = OUTCOME_UNSENT;
    if (iscsi_session_failure(connection->session))
        connection_drop(connection, iscsi_session_failure(connection->session));
    else if (outcome == OUTCOME_DONE)
        take_size(connection);
    else if (outcome == OUTCOME_REFUSED || outcome == OUTCOME_MEDIUM_ERROR)
        connection_drop(connection, connection->probe.refusal);
    else if (owed && cs_now_ms() >= connection->quiet_since_ms + SILENCE_MS)
        connection_drop(connection, "the target does not answer");
    else if (has_moved(connection, owed))
        connection_drop(connection, "the volume has moved here");
}

static void tell_if_failed(struct connection *connection)
{
    if (connection->lost_ms == 0 || connection->told_failed ||
        (!is_refused(connection) && cs_now_ms() < connection->lost_ms + connection->timeout_ms))
        return;
    connection->told_failed = true;
    listener_tell(&connection->listener, COLDSTORE_EVENT_FAILED, connection->volume, "",
                  "cannot get volume %s back: %s", connection->volume,
                  is_refused(connection) ? connection->refusal.message : connection->trouble.message);
}

void connection_step(struct connection *connection, bool measure_now, int wake, int wait_ms)
{
    struct pollfd requests[] = {{.fd = wake, .events = POLLIN}, {.fd = -1}};

    start_what_is_due(connection, measure_now);
    if (connection->session)
        requests[1] = iscsi_session_poll_request(connection->session);
    poll(requests, CS_COUNT(requests), connection->ready ? wait_ms : (int)cs_min(wait_ms, PAUSE_FIRST_MS));

    /* Until it is ready, all of the login has to fit into one silence. */
    if (connection->ready && (requests[1].revents & POLLIN))
        connection->quiet_since_ms = cs_now_ms();
    if (requests[1].revents)
        iscsi_session_service(connection->session, requests[1].revents);
    if (connection->session)
        judge_session(connection);
    tell_if_failed(connection);
}

void connection_clear(struct connection *connection)
{
    iscsi_session_close(connection->session);
    coldstore_free(connection->access);
}
