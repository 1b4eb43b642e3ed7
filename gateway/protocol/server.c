#include "gateway/protocol/server.h"

#include <errno.h>
#include <microhttpd.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/rpc/listener.h"
#include "gateway/protocol/connection_timer.h"

/* Backup programs and their appliances still speak TLS 1.2. */
#define TLS_CHOICES "SECURE128:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2:-RSA"

enum {
    CONNECTION_BYTES = 128 << 10, /* the library clears them for each request, and reads into half of them */
    SEND_BYTES = 256 << 10,
    DESCRIPTORS_PER_CONNECTION = 4, /* its own, and those of a relay */
};

struct s3_server {
    struct s3_service *service;
    struct connection_timer *timer;
    struct MHD_Daemon *daemon;
};

/* What the library's callbacks share for one request. */
struct request_state {
    struct timed_connection *timed;
    struct exchange *exchange;
    bool begun;
    bool answered_early;
};

static void on_connection(void *context, struct MHD_Connection *connection, void **timed,
                          enum MHD_ConnectionNotificationCode event)
{
    const struct s3_server *server = context;

    if (event == MHD_CONNECTION_NOTIFY_STARTED)
        *timed = connection_timer_add(
            server->timer,
            MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd);
    else if (*timed)
        timed_connection_remove(*timed);
}

/* Only here does the library show the path and the query as they were sent. */
static void *on_target(void *context, const char *target, struct MHD_Connection *connection)
{
    const struct s3_server *server = context;
    struct request_state *state = cs_alloc(1, sizeof *state);
    char client[NI_MAXHOST];

    listener_name_peer(MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr,
                       client);
    state->timed = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
    state->exchange = exchange_new(server->service, client, target ? target : "");
    return state;
}

static enum MHD_Result on_header(void *exchange, enum MHD_ValueKind kind, const char *name, const char *value)
{
    (void)kind;
    exchange_add_header(exchange, name, value ? value : "");
    return MHD_YES;
}

static ssize_t on_read(void *context, uint64_t position, char *bytes, size_t size)
{
    struct request_state *state = context;

    (void)position;
    timed_connection_pause(state->timed);

    ssize_t count = exchange_read(state->exchange, bytes, size);

    timed_connection_resume(state->timed);
    if (count < 0)
        return MHD_CONTENT_READER_END_WITH_ERROR;
    return count > 0 ? count : MHD_CONTENT_READER_END_OF_STREAM;
}

static enum MHD_Result respond(struct MHD_Connection *connection, struct request_state *state,
                               const struct s3_response *answer)
{
    struct MHD_Response *response =
        answer->read
            ? MHD_create_response_from_callback(answer->length, cs_max(cs_min(answer->length, SEND_BYTES), 1),
                                                on_read, state, NULL)
            : MHD_create_response_from_buffer(answer->body.size, answer->body.bytes, MHD_RESPMEM_PERSISTENT);

    if (!response)
        return MHD_NO;
    MHD_add_response_header(response, "Server", "coldstore");
    /* The library refuses an empty value, and a client drops the blank. */
    for (struct pair header = {0}; pairs_next(text_buffer_text(&answer->headers), &header);)
        MHD_add_response_header(response, header.name, *header.value ? header.value : " ");

    enum MHD_Result result = MHD_queue_response(connection, answer->status, response);

    MHD_destroy_response(response);
    return result;
}

/* Called once for the head, once for each piece of the body, and once more at its end. */
static enum MHD_Result on_request(void *context, struct MHD_Connection *connection, const char *path,
                                  const char *method, const char *version, const char *data, size_t *size,
                                  void **request)
{
    struct request_state *state = *request;
    const struct s3_response *response = NULL;
    int taken = 0;

    (void)context, (void)path, (void)version;
    timed_connection_pause(state->timed);
    if (!state->begun) {
        state->begun = true;
        MHD_get_connection_values(connection, MHD_HEADER_KIND, on_header, state->exchange);
        response = exchange_begin(state->exchange, method);
        state->answered_early = response != NULL;
    } else if (*size > 0) {
        taken = exchange_take(state->exchange, (struct span){(const uint8_t *)data, *size});
        *size = 0;
    } else {
        response = exchange_finish(state->exchange);
    }
    timed_connection_resume(state->timed);
    if (response)
        return respond(connection, state, response);
    return taken < 0 ? MHD_NO : MHD_YES;
}

static void on_completed(void *context, struct MHD_Connection *connection, void **request,
                         enum MHD_RequestTerminationCode reason)
{
    struct request_state *state = *request;

    (void)context, (void)connection;
    if (!state)
        return;
    exchange_end(state->exchange, reason == MHD_REQUEST_TERMINATED_COMPLETED_OK);
    timed_connection_await_head(state->timed);
    if (state->answered_early)
        timed_connection_linger(state->timed);
    free(state);
    *request = NULL;
}

static struct MHD_Daemon *start_daemon(int listener, struct s3_server *server)
{
    const struct gateway_config *config = server->service->config;
    unsigned connections = listener_affordable(config->connections, DESCRIPTORS_PER_CONNECTION);
    bool uses_tls = *config->tls_key != '\0';
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, listener, NULL},
        {MHD_OPTION_CONNECTION_LIMIT, connections, NULL},
        {MHD_OPTION_PER_IP_CONNECTION_LIMIT, connections / 2, NULL},
        {MHD_OPTION_CONNECTION_MEMORY_LIMIT, CONNECTION_BYTES, NULL},
        {MHD_OPTION_NOTIFY_CONNECTION, (intptr_t)on_connection, server},
        {MHD_OPTION_URI_LOG_CALLBACK, (intptr_t)on_target, server},
        {MHD_OPTION_NOTIFY_COMPLETED, (intptr_t)on_completed, server},
        {uses_tls ? MHD_OPTION_HTTPS_MEM_KEY : MHD_OPTION_END, 0, (void *)config->tls_key},
        {MHD_OPTION_HTTPS_MEM_CERT, 0, (void *)config->tls_certificate},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, TLS_CHOICES},
        {MHD_OPTION_END, 0, NULL},
    };

    return MHD_start_daemon((uses_tls ? MHD_USE_TLS : 0) | MHD_USE_THREAD_PER_CONNECTION |
                                MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC,
                            0, NULL, NULL, on_request, server, MHD_OPTION_ARRAY, options, MHD_OPTION_END);
}

struct s3_server *s3_server_start(int listener, struct s3_service *service, struct cs_error *error)
{
    struct s3_server *server = cs_alloc(1, sizeof *server);

    server->service = service;
    server->timer = connection_timer_start(service->config->idle_seconds * SECOND_MS, error);
    if (server->timer && (server->daemon = start_daemon(listener, server)))
        return server;
    if (server->timer)
        cs_error_set(error, CS_FAILED, errno, "cannot serve S3 on %s", service->config->listen);
    close(listener);
    s3_server_stop(server);
    return NULL;
}

void s3_server_stop(struct s3_server *server)
{
    if (!server)
        return;
    if (server->daemon)
        MHD_stop_daemon(server->daemon);
    connection_timer_stop(server->timer);
    free(server);
}
