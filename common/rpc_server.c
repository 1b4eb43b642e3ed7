#include "common/rpc_server.h"

#include <errno.h>
#include <microhttpd.h>
#include <netdb.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/message.h"

enum {
    CONNECTIONS_MAX = 512,
    BODY_MAX_MIB = 16,
    BODY_MAX = BODY_MAX_MIB << 20,
    IDLE_SECONDS = 20,
    BULK_BUFFER_BYTES = 256 << 10,
    BIND_PATIENCE_MS = 1000, /* a killed predecessor holds the port until its last thread has ended */
    BIND_PAUSE_MS = 20,
};

static const char content_policy[] =
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/* Constant once the server runs. */
struct rpc_server {
    struct MHD_Daemon *daemon;
    unsigned char secret_digest[SHA256_DIGEST_LENGTH];
    struct rpc_service service;
};

/* One request that has been let in, while its body arrives. */
struct exchange {
    const struct rpc_route *route; /* both are NULL for the route for bytes */
    const struct rpc_text_route *text;
    char *name;
    char *body;
    size_t size;
    size_t capacity;
    bool too_large;
};

static unsigned status_of(enum cs_code code)
{
    switch (code) {
    case CS_INVALID:
        return MHD_HTTP_BAD_REQUEST;
    case CS_DENIED:
        return MHD_HTTP_UNAUTHORIZED;
    case CS_NOT_FOUND:
        return MHD_HTTP_NOT_FOUND;
    case CS_EXISTS:
    case CS_BUSY:
    case CS_STALE:
        return MHD_HTTP_CONFLICT;
    case CS_FULL:
        return MHD_HTTP_INSUFFICIENT_STORAGE;
    case CS_UNAVAILABLE:
        return MHD_HTTP_SERVICE_UNAVAILABLE;
    case CS_UNSUPPORTED:
        return MHD_HTTP_NOT_IMPLEMENTED;
    default:
        return MHD_HTTP_INTERNAL_SERVER_ERROR;
    }
}

/* Takes over the bytes. */
static enum MHD_Result send_bytes(struct MHD_Connection *connection, unsigned status, const char *type,
                                  void *bytes, size_t size)
{
    struct MHD_Response *response = MHD_create_response_from_buffer(size, bytes, MHD_RESPMEM_MUST_FREE);

    if (!response) {
        free(bytes);
        return MHD_NO;
    }
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, type);
    MHD_add_response_header(response, "X-Content-Type-Options", "nosniff");
    MHD_add_response_header(response, MHD_HTTP_HEADER_CACHE_CONTROL, "no-store");
    MHD_add_response_header(response, "Content-Security-Policy", content_policy);
    if (status == MHD_HTTP_UNAUTHORIZED)
        MHD_add_response_header(response, MHD_HTTP_HEADER_WWW_AUTHENTICATE, "Bearer");

    enum MHD_Result result = MHD_queue_response(connection, status, response);

    MHD_destroy_response(response);
    return result;
}

static enum MHD_Result send_json(struct MHD_Connection *connection, unsigned status, const json_t *json)
{
    char *text = json_dumps(json, JSON_COMPACT);

    return text ? send_bytes(connection, status, "application/json", text, strlen(text)) : MHD_NO;
}

static enum MHD_Result send_error(struct MHD_Connection *connection, const struct cs_error *error)
{
    json_auto_t *json = json_pack("{s:{s:s, s:o, s:o}}", "error", "code", cs_code_name(error->code),
                                  "message", cs_json_text(error->message), "hint", cs_json_text(error->hint));

    return send_json(connection, status_of(error->code), json);
}

/* Digests are compared, so that the time taken shows neither the secret's bytes nor its length. */
static int check_secret(const struct rpc_server *server, struct MHD_Connection *connection,
                        struct cs_error *error)
{
    static const char scheme[] = "Bearer ";
    const char *header =
        MHD_lookup_connection_value(connection, MHD_HEADER_KIND, MHD_HTTP_HEADER_AUTHORIZATION);
    unsigned char digest[SHA256_DIGEST_LENGTH];

    if (!header || strncasecmp(header, scheme, strlen(scheme)) != 0) {
        cs_error_set(error, CS_DENIED, 0, "the request does not carry the cluster's secret");
        return cs_hint(error, "send it in the header Authorization: Bearer SECRET");
    }
    header += strlen(scheme);
    SHA256((const unsigned char *)header, strlen(header), digest);
    if (CRYPTO_memcmp(digest, server->secret_digest, sizeof digest) != 0) {
        cs_error_set(error, CS_DENIED, 0, "the secret is not this cluster's");
        return cs_hint(error, "check that secret_file names a copy of the cluster's secret");
    }
    return 0;
}

/* On a match, `name` is a copy of what stands in the place of the pattern's star, if it has one. */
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

static int find_route(const struct rpc_server *server, const char *method, const char *path,
                      struct exchange *exchange, struct cs_error *error)
{
    if (exchange->text)
        return 0;
    if (server->service.bytes && strcmp(method, "POST") == 0 && strcmp(path, server->service.bytes->path) == 0)
        return 0;
    for (const struct rpc_route *route = server->service.routes; route->method && !exchange->route; route++)
        if (strcmp(route->method, method) == 0 && match_path(route->path, path, &exchange->name))
            exchange->route = route;
    if (!exchange->route) {
        cs_error_set(error, CS_NOT_FOUND, 0, "there is no route %.16s %.200s", method, path);
        return cs_hint(error, "docs/api.md lists the routes");
    }
    if (exchange->name) {
        size_t length = MHD_http_unescape(exchange->name);

        if (length != strlen(exchange->name))
            return cs_fail(error, CS_INVALID, "the name in the path holds a zero byte");
    }
    return 0;
}

static int refuse_size(struct cs_error *error)
{
    return cs_fail(error, CS_INVALID, "the request's body is larger than %d MiB", BODY_MAX_MIB);
}

static int check_declared_size(struct MHD_Connection *connection, struct cs_error *error)
{
    const char *length =
        MHD_lookup_connection_value(connection, MHD_HEADER_KIND, MHD_HTTP_HEADER_CONTENT_LENGTH);

    return length && strtoull(length, NULL, 10) > BODY_MAX ? refuse_size(error) : 0;
}

static void take_body(struct exchange *exchange, const char *data, size_t size)
{
    exchange->too_large |= size > BODY_MAX - exchange->size;
    if (exchange->too_large)
        return;
    if (exchange->size + size > exchange->capacity) {
        exchange->capacity = cs_min(4 * (exchange->size + size), BODY_MAX);
        exchange->body = cs_resize(exchange->body, exchange->capacity, 1);
    }
    memcpy(exchange->body + exchange->size, data, size);
    exchange->size += size;
}

static int parse_body(const struct exchange *exchange, json_t **body, struct cs_error *error)
{
    json_error_t syntax;

    if (exchange->too_large)
        return refuse_size(error);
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

static enum MHD_Result answer_with_bytes(const struct rpc_server *server, struct MHD_Connection *connection,
                                         const struct exchange *exchange)
{
    struct cs_error error;
    size_t size = 0;

    if (exchange->too_large) {
        refuse_size(&error);
        return send_error(connection, &error);
    }

    uint8_t *reply = server->service.bytes->handler(server->service.context, (const uint8_t *)exchange->body, exchange->size,
                                            &size, &error);

    return reply ? send_bytes(connection, MHD_HTTP_OK, "application/octet-stream", reply, size)
                 : send_error(connection, &error);
}

static enum MHD_Result answer_with_text(const struct rpc_server *server, struct MHD_Connection *connection,
                                        const struct rpc_text_route *route)
{
    struct cs_error error = {.code = CS_FAILED};
    char *text = route->asset ? cs_strdup(route->asset) : route->handler(server->service.context, &error);

    return text ? send_bytes(connection, MHD_HTTP_OK, route->type, text, strlen(text))
                : send_error(connection, &error);
}

static enum MHD_Result answer(const struct rpc_server *server, struct MHD_Connection *connection,
                              const struct exchange *exchange)
{
    struct cs_error error = {.code = CS_FAILED};
    json_auto_t *body = NULL;

    if (parse_body(exchange, &body, &error) < 0)
        return send_error(connection, &error);

    struct rpc_request request = {.name = exchange->name, .body = body};
    json_auto_t *reply = exchange->route->handler(server->service.context, &request, &error);

    return reply ? send_json(connection, MHD_HTTP_OK, reply) : send_error(connection, &error);
}

/* Called once for the headers, once for each piece of the body, and once more at its end. */
static enum MHD_Result on_request(void *context, struct MHD_Connection *connection, const char *path,
                                  const char *method, const char *version, const char *data, size_t *size,
                                  void **state)
{
    const struct rpc_server *server = context;
    struct exchange *exchange = *state;
    struct cs_error error;

    (void)version;
    if (!exchange) {
        *state = exchange = cs_alloc(1, sizeof *exchange);
        exchange->text = find_text(&server->service, method, path);
        if ((!(exchange->text && exchange->text->asset) && check_secret(server, connection, &error) < 0) ||
            find_route(server, method, path, exchange, &error) < 0 ||
            check_declared_size(connection, &error) < 0)
            return send_error(connection, &error);
        return MHD_YES;
    }
    if (*size > 0) {
        if (!exchange->text)
            take_body(exchange, data, *size);
        *size = 0;
        return MHD_YES;
    }
    if (exchange->text)
        return answer_with_text(server, connection, exchange->text);
    return (exchange->route ? answer : answer_with_bytes)(server, connection, exchange);
}

static void on_completed(void *context, struct MHD_Connection *connection, void **state,
                         enum MHD_RequestTerminationCode reason)
{
    struct exchange *exchange = *state;

    (void)context;
    (void)connection;
    (void)reason;
    if (!exchange)
        return;
    free(exchange->name);
    free(exchange->body);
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

/* Returns the socket, or a negative errno value. */
static int listen_at(const struct addrinfo *place)
{
    const int on = 1;
    int fd = socket(place->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    if (fd < 0)
        return -errno;
    if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) < 0 ||
        bind(fd, place->ai_addr, place->ai_addrlen) < 0 || listen(fd, SOMAXCONN) < 0) {
        int number = errno;

        close(fd);
        return -number;
    }
    return fd;
}

static int resolve(const char *address, struct addrinfo **places, struct cs_error *error)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    const char *colon = strrchr(address, ':');

    if (!colon)
        return cs_fail(error, CS_INVALID, "cannot listen on %s: it is not host:port", address);

    int bracket = address[0] == '[' && colon[-1] == ']';
    CS_FREED char *host = cs_sprintf("%.*s", (int)(colon - address) - 2 * bracket, address + bracket);
    int result = getaddrinfo(host, colon + 1, &hints, places);

    if (result != 0)
        return cs_fail(error, CS_INVALID, "cannot listen on %s: %s", address, gai_strerror(result));
    return 0;
}

static int open_listener(const char *address, struct cs_error *error)
{
    int64_t deadline = cs_now_ms() + BIND_PATIENCE_MS;
    struct addrinfo *places = NULL;
    int fd;

    if (resolve(address, &places, error) < 0)
        return -1;
    while ((fd = listen_at(places)) == -EADDRINUSE && cs_now_ms() < deadline)
        cs_sleep_ms(BIND_PAUSE_MS);
    freeaddrinfo(places);
    if (fd >= 0)
        return fd;
    cs_error_set(error, fd == -EADDRINUSE ? CS_BUSY : CS_FAILED, -fd, "cannot listen on %s", address);
    return cs_hint(error, "set \"listen\" to a free port on an address of this machine");
}

struct rpc_server *rpc_server_start(const char *address, const struct cs_secret *secret,
                                    const struct rpc_service *service, struct cs_error *error)
{
    int listener = open_listener(address, error);

    if (listener < 0)
        return NULL;

    struct rpc_server *server = cs_alloc(1, sizeof *server);
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, listener, NULL},
        {MHD_OPTION_CONNECTION_LIMIT, CONNECTIONS_MAX, NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, NULL},
        {MHD_OPTION_NOTIFY_COMPLETED, (intptr_t)on_completed, NULL},
        {MHD_OPTION_UNESCAPE_CALLBACK, (intptr_t)keep_escapes, NULL},
        {service->bytes ? MHD_OPTION_CONNECTION_MEMORY_LIMIT : MHD_OPTION_END, BULK_BUFFER_BYTES, NULL},
        {MHD_OPTION_END, 0, NULL},
    };

    server->service = *service;
    SHA256((const unsigned char *)secret->text, strlen(secret->text), server->secret_digest);
    server->daemon =
        MHD_start_daemon(MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL,
                         NULL, on_request, server, MHD_OPTION_ARRAY, options, MHD_OPTION_END);
    if (!server->daemon) {
        cs_error_set(error, CS_FAILED, errno, "cannot serve HTTP on %s", address);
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
    free(server);
}
