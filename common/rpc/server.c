#include "common/rpc/server.h"

#include <errno.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/json/message.h"
#include "common/rpc/authentication.h"
#include "common/rpc/listener.h"
#include "common/rpc/reply.h"
#include "common/rpc/server_certificate.h"

#define TLS_CHOICES "SECURE128:-VERS-ALL:+VERS-TLS1.3"

enum {
    MIB = 1 << 20,
    DAEMON_BODY_MAX = 256 * MIB, /* a row of the widest group */
    CLIENT_BODY_MAX = 1 * MIB,
    IDLE_SECONDS = 20,
    BUFFER_BYTES = 32 << 10, /* of a connection, in which a request's headers must fit */
    BULK_BUFFER_BYTES = 256 << 10,
};

/* The first two are constant once the server runs. */
struct rpc_server {
    struct MHD_Daemon *daemon;
    struct rpc_service service;
    struct server_certificate certificate;
};

/* One request, while its body arrives. */
struct exchange {
    struct caller caller;
    struct token_digest token;
    bool preflight;                /* a browser asks whether a page from elsewhere may call */
    const struct rpc_route *route; /* both are NULL for the route for bytes */
    const struct rpc_text_route *text;
    void *admitted; /* by the keyed route */
    char *name;
    char *body;
    size_t size;
    size_t capacity;
    size_t most;      /* of the body */
    unsigned refusal; /* the HTTP status with which it is turned away, or 0 */
    struct cs_error error;
};

static json_t *describe_route(const char *method, const char *path, unsigned callers)
{
    json_t *names = json_array();

    for (int role = 0; role < ROLES; role++)
        if (callers & 1U << role)
            json_array_append_new(names, json_string(caller_role_names[role]));
    return json_pack("{s:s, s:s, s:o, s:o}", "method", method, "path", path, "callers", names, "machines",
                     machine_roles_to_json(rpc_machines_among(callers)));
}

static const struct rpc_route listing = {"GET", "/v1/routes", NULL, FOR_ALL};

static json_t *list_routes(const struct rpc_service *service)
{
    json_t *routes = json_pack("[o]", describe_route(listing.method, listing.path, listing.callers));
    json_t *assets = json_array();

    for (const struct rpc_route *route = service->routes; route->method; route++)
        json_array_append_new(routes, describe_route(route->method, route->path, route->callers));
    if (service->bytes)
        json_array_append_new(routes, describe_route("POST", service->bytes->path, FOR_HOSTS));
    if (service->keyed)
        json_array_append_new(routes, describe_route("POST", service->keyed->path, 0));
    for (const struct rpc_text_route *text = service->texts; text && text->path; text++)
        if (text->asset || text->open)
            json_array_append_new(assets, json_string(text->path));
        else
            json_array_append_new(routes, describe_route("GET", text->path, FOR_VIEWERS));
    return json_pack("{s:o, s:o}", "routes", routes, "assets", assets);
}

/* On a match, `name` is a copy of what matches the pattern's star, if it has one. */
static bool match_path(const char *pattern, const char *path, char **name)
{
    const char *star = strchr(pattern, '*');

    if (!star)
        return strcmp(pattern, path) == 0;
    if (strncmp(pattern, path, (size_t)(star - pattern)) != 0)
        return false;

    const char *component = path + (star - pattern);
    size_t length = strcspn(component, "/");

    if (length == 0 || strcmp(star + 1, component + length) != 0)
        return false;
    *name = cs_sprintf("%.*s", (int)length, component);
    return true;
}

static const struct rpc_text_route *find_text(const struct rpc_service *service, const char *method,
                                              const char *path)
{
    for (const struct rpc_text_route *text = service->texts; text && text->path; text++)
        if (strcmp(method, "GET") == 0 && strcmp(text->path, path) == 0)
            return text;
    return NULL;
}

static int find_route(const struct rpc_service *service, const char *method, const char *path,
                      struct exchange *exchange, struct cs_error *error)
{
    if (exchange->text)
        return rpc_check_caller(&exchange->caller, FOR_VIEWERS, error);
    if (service->bytes && strcmp(method, "POST") == 0 && strcmp(path, service->bytes->path) == 0)
        return rpc_check_caller(&exchange->caller, FOR_HOSTS, error);
    if (strcmp(method, listing.method) == 0 && strcmp(path, listing.path) == 0)
        exchange->route = &listing;
    for (const struct rpc_route *route = service->routes; route->method && !exchange->route; route++)
        if (strcmp(route->method, method) == 0 && match_path(route->path, path, &exchange->name))
            exchange->route = route;
    if (!exchange->route) {
        cs_error_set(error, CS_NOT_FOUND, 0, "there is no route %.16s %.200s", method, path);
        return cs_hint(error, "docs/reference/api.md lists the routes");
    }
    if (exchange->name) {
        size_t length = MHD_http_unescape(exchange->name);

        if (length != strlen(exchange->name))
            return cs_fail(error, CS_INVALID, "the name in the path holds a zero byte");
    }
    if (rpc_check_caller(&exchange->caller, exchange->route->callers, error) < 0)
        return -1;
    return strcmp(method, "GET") == 0 ? 0
                                      : rpc_check_mode(&exchange->caller, exchange->route->callers, error);
}

static const char *header(struct MHD_Connection *connection, const char *name)
{
    return MHD_lookup_connection_value(connection, MHD_HEADER_KIND, name);
}

static uint64_t declared_size(struct MHD_Connection *connection)
{
    const char *length = header(connection, MHD_HTTP_HEADER_CONTENT_LENGTH);

    return length ? strtoull(length, NULL, 10) : 0;
}

static bool has_body(struct MHD_Connection *connection)
{
    return declared_size(connection) > 0 || header(connection, MHD_HTTP_HEADER_TRANSFER_ENCODING);
}

static unsigned refuse_size(struct exchange *exchange)
{
    cs_error_set(&exchange->error, CS_INVALID, 0, "the request's body is larger than %zu MiB",
                 exchange->most / MIB);
    return http_status_of(CS_INVALID);
}

static void name_caller(struct MHD_Connection *connection, char address[NI_MAXHOST])
{
    listener_name_peer(MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr,
                       address);
}

/* The body may be no larger than was declared, since that is what the route has made room for. */
static unsigned screen_keyed(const struct rpc_service *service, struct MHD_Connection *connection,
                             struct exchange *exchange)
{
    const char *keys = header(connection, MHD_HTTP_HEADER_AUTHORIZATION);
    char address[NI_MAXHOST];

    exchange->most = service->keyed->body_max;
    if (declared_size(connection) > exchange->most)
        return refuse_size(exchange);
    name_caller(connection, address);
    exchange->admitted = service->keyed->admit(service->context, keys ? keys : "", address,
                                               declared_size(connection), &exchange->error);
    if (!exchange->admitted)
        return http_status_of(exchange->error.code);
    if (header(connection, MHD_HTTP_HEADER_TRANSFER_ENCODING)) {
        cs_error_set(&exchange->error, CS_INVALID, 0, "this route takes only a body with a Content-Length");
        return http_status_of(CS_INVALID);
    }
    exchange->most = exchange->capacity = declared_size(connection);
    exchange->body = cs_resize(NULL, exchange->capacity + 1, 1);
    return 0;
}

static int check_path(const struct caller *caller, const char *path, struct cs_error *error)
{
    if (caller->only_path && strcmp(caller->only_path, path) != 0)
        return cs_fail(error, CS_DENIED, "that token is good only for %s", caller->only_path);
    return 0;
}

/* Judges a request by its headers. Returns the status that turns it away, or 0. */
static unsigned screen(const struct rpc_service *service, struct MHD_Connection *connection,
                       const char *method, const char *path, struct exchange *exchange)
{
    struct cs_error *error = &exchange->error;

    if (service->keyed && strcmp(method, "POST") == 0 && strcmp(path, service->keyed->path) == 0)
        return screen_keyed(service, connection, exchange);
    exchange->text = find_text(service, method, path);
    exchange->preflight =
        service->page_origins && strcmp(method, "OPTIONS") == 0 && header(connection, "Origin");
    if ((exchange->preflight || (exchange->text && (exchange->text->asset || exchange->text->open))) &&
        !has_body(connection))
        return 0;

    char address[NI_MAXHOST];

    name_caller(connection, address);

    unsigned refusal =
        rpc_identify_caller(service, connection, address, &exchange->caller, &exchange->token, error);

    if (refusal)
        return refusal;
    if (check_path(&exchange->caller, path, error) < 0)
        return MHD_HTTP_UNAUTHORIZED;
    if (find_route(service, method, path, exchange, error) < 0)
        return http_status_of(error->code);
    exchange->most = exchange->caller.role == ROLE_DAEMON ? DAEMON_BODY_MAX : CLIENT_BODY_MAX;
    if (declared_size(connection) > exchange->most)
        return refuse_size(exchange);
    exchange->capacity = declared_size(connection);
    if (exchange->capacity > 0)
        exchange->body = cs_resize(NULL, exchange->capacity, 1);
    return 0;
}

static void take_body(struct exchange *exchange, const char *data, size_t size)
{
    if (size > exchange->most - exchange->size)
        exchange->refusal = refuse_size(exchange);
    if (exchange->refusal)
        return;
    if (exchange->size + size > exchange->capacity) {
        exchange->capacity = cs_min(4 * (exchange->size + size), exchange->most);
        exchange->body = cs_resize(exchange->body, exchange->capacity, 1);
    }
    memcpy(exchange->body + exchange->size, data, size);
    exchange->size += size;
}

static int parse_body(const struct exchange *exchange, json_t **body, struct cs_error *error)
{
    json_error_t syntax;

    if (cs_json_too_deep(exchange->body, exchange->size))
        return cs_fail(error, CS_INVALID, "the request's body nests deeper than %d levels",
                       CS_JSON_DEPTH_MAX);
    *body = exchange->size == 0 ? json_object()
                                : json_loadb(exchange->body, exchange->size,
                                             JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &syntax);
    if (!*body && exchange->size > 0)
        return cs_fail(error, CS_INVALID, "the request's body is not valid JSON: line %d, column %d: %s",
                       syntax.line, syntax.column, syntax.text);
    if (!json_is_object(*body))
        return cs_fail(error, CS_INVALID, "the request's body must be a JSON object");
    return 0;
}

static enum MHD_Result answer_with_bytes(struct recipient to, const struct exchange *exchange)
{
    struct cs_error error;
    size_t size = 0;
    uint8_t *body = (uint8_t *)exchange->body;
    uint8_t *reply =
        exchange->admitted
            ? to.service->keyed->handler(exchange->admitted, body, exchange->size, &size, &error)
            : to.service->bytes->handler(to.service->context, body, exchange->size, &size, &error);

    return reply ? send_bytes(to, MHD_HTTP_OK, "application/octet-stream", reply, size)
                 : send_error(to, &error);
}

static enum MHD_Result answer_with_text(struct recipient to, const struct rpc_text_route *route)
{
    struct cs_error error = {.code = CS_FAILED};
    char *text = route->asset ? cs_strdup(route->asset) : route->handler(to.service->context, &error);

    return text ? send_bytes(to, MHD_HTTP_OK, route->type, text, strlen(text)) : send_error(to, &error);
}

static enum MHD_Result add_parameter(void *query, enum MHD_ValueKind kind, const char *key, const char *value)
{
    CS_FREED char *text = cs_strdup(value ? value : "");

    (void)kind;
    MHD_http_unescape(text);
    json_object_set_new(query, key, cs_json_text(text));
    return MHD_YES;
}

static enum MHD_Result answer(struct recipient to, const struct exchange *exchange)
{
    struct cs_error error = {.code = CS_FAILED};
    json_auto_t *body = NULL;

    if (parse_body(exchange, &body, &error) < 0)
        return send_error(to, &error);

    char address[NI_MAXHOST];
    json_auto_t *query = json_object();
    struct rpc_request request = {exchange->name, body, &exchange->caller, address, exchange->token, query};
    const struct rpc_service *service = to.service;

    name_caller(to.connection, address);
    MHD_get_connection_values(to.connection, MHD_GET_ARGUMENT_KIND, add_parameter, query);

    json_auto_t *reply = exchange->route == &listing ? list_routes(service)
                         : service->dispatch
                             ? service->dispatch(service->context, exchange->route, &request, &error)
                             : exchange->route->handler(service->context, &request, &error);

    return reply ? send_json(to, MHD_HTTP_OK, reply) : send_error(to, &error);
}

/* Called once for the headers, once for each piece of the body, and once more at its end. */
static enum MHD_Result on_request(void *context, struct MHD_Connection *connection, const char *path,
                                  const char *method, const char *version, const char *data, size_t *size,
                                  void **state)
{
    const struct rpc_server *server = context;
    struct recipient to = {&server->service, connection};
    struct exchange *exchange = *state;

    (void)version;
    if (!exchange) {
        *state = exchange = cs_alloc(1, sizeof *exchange);
        exchange->refusal = screen(&server->service, connection, method, path, exchange);
        /* A reply at this point spares reading the body, and costs the connection. */
        return exchange->refusal && has_body(connection)
                   ? send_refusal(to, exchange->refusal, &exchange->error)
                   : MHD_YES;
    }
    if (*size > 0) {
        take_body(exchange, data, *size);
        *size = 0;
        return MHD_YES;
    }
    if (exchange->refusal)
        return send_refusal(to, exchange->refusal, &exchange->error);
    if (exchange->preflight)
        return send_bytes(to, MHD_HTTP_OK, "application/json", cs_strdup("{}"), 2);
    if (exchange->text)
        return answer_with_text(to, exchange->text);
    return (exchange->route ? answer : answer_with_bytes)(to, exchange);
}

static void on_completed(void *context, struct MHD_Connection *connection, void **state,
                         enum MHD_RequestTerminationCode reason)
{
    const struct rpc_server *server = context;
    struct exchange *exchange = *state;

    (void)connection;
    (void)reason;
    if (!exchange)
        return;
    free(exchange->name);
    free(exchange->body);
    if (exchange->admitted)
        server->service.keyed->end(exchange->admitted);
    free(exchange);
    *state = NULL;
}

/* Paths are matched as they were sent, so that an escaped slash in a name cannot pick another route. */
static size_t keep_escapes(void *context, struct MHD_Connection *connection, char *text)
{
    (void)context;
    (void)connection;
    return strlen(text);
}

struct rpc_server *rpc_server_start(const char *address, const struct cs_credentials *credentials,
                                    const struct rpc_service *service, struct cs_error *error)
{
    int listener = listener_open(address, error);

    if (listener < 0)
        return NULL;

    struct rpc_server *server = cs_alloc(1, sizeof *server);
    unsigned connections = listener_affordable(service->connections, 1);
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, listener, NULL},
        {MHD_OPTION_CONNECTION_LIMIT, connections, NULL},
        {MHD_OPTION_PER_IP_CONNECTION_LIMIT, connections / 2, NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, service->idle_seconds ? service->idle_seconds : IDLE_SECONDS, NULL},
        {MHD_OPTION_CONNECTION_MEMORY_LIMIT, service->bytes ? BULK_BUFFER_BYTES : BUFFER_BYTES, NULL},
        {MHD_OPTION_NOTIFY_CONNECTION, (intptr_t)rpc_note_connection, &server->certificate},
        {MHD_OPTION_NOTIFY_COMPLETED, (intptr_t)on_completed, server},
        {MHD_OPTION_UNESCAPE_CALLBACK, (intptr_t)keep_escapes, NULL},
        {MHD_OPTION_END, 0, NULL},
    };
    struct MHD_OptionItem tls[] = {
        {MHD_OPTION_HTTPS_MEM_KEY, 0, credentials ? (void *)credentials->key : NULL},
        {MHD_OPTION_HTTPS_MEM_CERT, 0, credentials ? (void *)credentials->certificate : NULL},
        {MHD_OPTION_HTTPS_MEM_TRUST, 0, credentials ? (void *)credentials->authorities : NULL},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, TLS_CHOICES},
        {MHD_OPTION_END, 0, NULL},
    };

    server->service = *service;
    server->certificate.identity = credentials ? credentials->identity : NULL;
    server->daemon =
        MHD_start_daemon((credentials ? MHD_USE_TLS : 0) | MHD_USE_THREAD_PER_CONNECTION |
                             MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC,
                         0, NULL, NULL, on_request, server, MHD_OPTION_ARRAY, options, MHD_OPTION_ARRAY,
                         credentials ? tls : &tls[CS_COUNT(tls) - 1], MHD_OPTION_END);
    if (!server->daemon) {
        cs_error_set(error, CS_FAILED, errno, "cannot serve HTTP%s on %s", credentials ? "S" : "", address);
        close(listener);
        free(server);
        return NULL;
    }
    return server;
}

void rpc_server_stop(struct rpc_server *server)
{
    if (!server)
        return;
    MHD_stop_daemon(server->daemon);
    server_certificate_clear(&server->certificate);
    free(server);
}
