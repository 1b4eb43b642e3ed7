#include "gateway/protocol/exchange.h"

#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "gateway/protocol/relay.h"

/* With the store's 50 s of patience, each of these keeps an answer within a client's 60 s. */
enum {
    OWNER_WAIT_MS = 45000,
    HEAD_START_MS = 7000, /* a request that has waited longer for an owner has too little time left */
    LATE_REPLY_MS = 2000, /* after the store's patience */
    RELAY_SILENCE_MS = 5000,
};

enum {
    RETRY_PAUSE_MS = 100
};

struct exchange {
    struct s3_service *service;
    struct handler handler; /* has the request, also when that is relayed */
    struct relay *relay;
    char client[INET6_ADDRSTRLEN];
    char owner[CS_NAME_SIZE]; /* to which it is relayed */
    int64_t started_ms;
    int64_t refused_ms;           /* 0 unless it has been refused here */
    struct s3_response *response; /* once there is one */
    bool broke_off;
    uint64_t received_bytes;
    uint64_t sent_bytes;
};

struct exchange *exchange_new(struct s3_service *service, const char *client, const char *target)
{
    struct exchange *exchange = cs_alloc(1, sizeof *exchange);
    struct s3_call *call = &exchange->handler.call;
    uint8_t id[sizeof exchange->handler.request_id / 2];

    exchange->service = service;
    CS_COPY(exchange->client, client);
    cs_random(id, sizeof id);
    hex_encode(id, sizeof id, exchange->handler.request_id);
    call->store = service->store;
    call->region = service->config->address.region;
    call->uses_tls = *service->config->tls_key != '\0';
    request_init(&call->request, "", target);
    return exchange;
}

void exchange_add_header(struct exchange *exchange, const char *name, const char *value)
{
    request_add_header(&exchange->handler.call.request, name, value);
}

static int64_t patience_ms(const struct exchange *exchange)
{
    return (int64_t)exchange->service->config->patience_seconds * SECOND_MS;
}

static bool is_still_owner(void *context, const struct gateway_address *owner)
{
    struct s3_service *service = context;
    char name[GATEWAY_ADDRESS_SIZE];

    return !service->stopping && object_store_role(service->store, 0, name) == STORE_STANDBY &&
           strcmp(name, owner->name) == 0;
}

static int try_relay(struct exchange *exchange, const char *owner)
{
    struct s3_service *service = exchange->service;
    struct s3_call *call = &exchange->handler.call;
    struct relay_options options = {
        .pool = service->pool,
        .client = exchange->client,
        .silence_ms = patience_ms(exchange) + RELAY_SILENCE_MS,
        .is_still_owner = is_still_owner,
        .context = service,
    };

    if (!gateway_link_find_owner(service->link, &options.owner) || strcmp(options.owner.name, owner) != 0)
        return s3_fail(&call->error, S3_SLOW_DOWN, "the gateway %s has the store, and has not reported yet",
                       owner);
    exchange->relay = relay_open(&options, &call->request, &call->error);
    if (!exchange->relay)
        return -1;
    CS_COPY(exchange->owner, owner);
    call->error.code = S3_OK;
    return 0;
}

static void explain_no_owner(struct s3_call *call)
{
    struct object_store_status status;

    object_store_status(call->store, &status);
    s3_error_set(&call->error, S3_SLOW_DOWN, "no gateway has opened the store yet%s%s",
                 *status.problem ? ": " : "", status.problem);
}

/* Waits out a change of owner. A request that has been relayed does not wait: the gateway that sent it does.
 */
static int dispatch(struct exchange *exchange)
{
    struct s3_service *service = exchange->service;
    struct s3_call *call = &exchange->handler.call;
    bool is_relayed = request_sent_header(&call->request, RELAYED_HEADER) != NULL;
    int64_t deadline_ms =
        exchange->started_ms + (int64_t)cs_min(OWNER_WAIT_MS, (uint64_t)patience_ms(exchange));

    for (;; cs_sleep_ms(RETRY_PAUSE_MS)) {
        char owner[GATEWAY_ADDRESS_SIZE];
        enum store_role role = object_store_role(service->store, 0, owner);
        bool is_late = cs_now_ms() - exchange->started_ms > HEAD_START_MS;

        if (role != STORE_UNOWNED && is_late)
            return s3_fail(&call->error, S3_SLOW_DOWN, "the store is changing its owner");
        if (role == STORE_OWNER)
            return handler_begin(&exchange->handler, service->link);
        if (is_relayed) {
            call_add_header(call, NOT_OWNER_HEADER, "true");
            return s3_fail(&call->error, S3_SLOW_DOWN, "this gateway does not have the store");
        }
        if (role == STORE_UNOWNED)
            explain_no_owner(call);
        else if (try_relay(exchange, owner) == 0)
            return 0;
        if (service->stopping || cs_now_ms() >= deadline_ms)
            return -1;
    }
}

struct s3_response *exchange_begin(struct exchange *exchange, const char *method)
{
    const struct gateway_config *config = exchange->service->config;
    const char *domains[GATEWAY_DOMAINS_MAX + 1] = {NULL};
    struct s3_call *call = &exchange->handler.call;

    for (size_t i = 0; i < config->domain_count; i++)
        domains[i] = config->domains[i];
    CS_COPY(call->request.method, method);
    exchange->started_ms = cs_now_ms();
    if (request_parse(&call->request, domains, &call->error) < 0 || dispatch(exchange) < 0)
        exchange->refused_ms = cs_now_ms();
    /* An answer at this point costs the connection, so it is given only to spare a body. */
    if (call->request.has_body &&
        (exchange->refused_ms || (exchange->relay && relay_is_answered(exchange->relay))))
        return exchange_finish(exchange);
    return NULL;
}

/* HTTP's library cannot answer in the middle of a body, so the rest of one that is refused is discarded. */
int exchange_take(struct exchange *exchange, struct span input)
{
    int64_t discarding_ms = (int64_t)exchange->service->config->idle_seconds * SECOND_MS;

    exchange->received_bytes += input.size;
    if (exchange->refused_ms)
        return cs_now_ms() - exchange->refused_ms > discarding_ms ? -1 : 0;
    if ((exchange->relay ? relay_send(exchange->relay, input, &exchange->handler.call.error)
                         : handler_take(&exchange->handler, input)) < 0)
        exchange->refused_ms = cs_now_ms();
    return 0;
}

struct s3_response *exchange_finish(struct exchange *exchange)
{
    struct handler *handler = &exchange->handler;
    struct s3_response *response = NULL;

    if (!exchange->refused_ms && exchange->relay) {
        exchange->response = relay_finish(exchange->relay, &handler->call.error);
        if (exchange->response)
            return exchange->response;
    } else if (!exchange->refused_ms) {
        response = handler_finish(handler, cs_now_ms() + patience_ms(exchange) + LATE_REPLY_MS);
    }
    if (!response)
        response = handler_refuse(handler);
    if (response->body.size > 0)
        pairs_add(&response->headers, "Content-Type", "application/xml");
    pairs_add(&response->headers, "x-amz-request-id", handler->request_id);
    exchange->sent_bytes = strcmp(handler->call.request.method, "HEAD") == 0 ? 0 : response->body.size;
    return exchange->response = response;
}

ssize_t exchange_read(struct exchange *exchange, char *bytes, size_t size)
{
    const struct s3_response *response = exchange->response;
    ssize_t count = response->read(response->source, bytes, size);

    exchange->broke_off = count < 0 || (count == 0 && response->length != LENGTH_UNKNOWN);
    if (exchange->broke_off)
        return -1;
    exchange->sent_bytes += (uint64_t)count;
    return count;
}

static void count(struct request_counters *counters, const struct access_record *record, bool broke_off)
{
    unsigned status = record->code != S3_OK ? s3_code_status(record->code) : record->status;

    counters->requests++;
    counters->received_bytes += record->received_bytes;
    counters->sent_bytes += record->sent_bytes;
    if (broke_off || (status >= 500 && status != 503))
        counters->server_errors++;
    else if (status == 503)
        counters->slow_downs++;
    else if (status >= 400)
        counters->client_errors++;
}

/* Only the owner knows the operation. Anyone can say that a request is relayed, so the sender is named too.
 */
static void audit(struct audit_queue *queue, const struct access_record *record)
{
    const struct s3_request *request = record->request;
    struct bucket_change change = {.time = (uint64_t)time(NULL)};
    int relayed = record->relayed_for
                      ? (int)cs_min(strspn(record->relayed_for, "0123456789abcdef.:"), INET6_ADDRSTRLEN)
                      : 0;

    if (!record->operation || record->status / 100 != 2 || !request->bucket || request->key ||
        (strcmp(request->method, "PUT") != 0 && strcmp(request->method, "DELETE") != 0))
        return;
    CS_COPY(change.request, record->id);
    CS_COPY(change.key, record->key);
    CS_COPY(change.operation, record->operation);
    CS_COPY(change.bucket, request->bucket);
    cs_format(change.address, sizeof change.address, "%.*s%s%s", relayed, relayed ? record->relayed_for : "",
              relayed ? " via " : "", record->client);
    audit_queue_add(queue, &change);
}

static void account(struct exchange *exchange, bool complete)
{
    const struct handler *handler = &exchange->handler;
    const struct s3_call *call = &handler->call;
    const struct s3_response *response = exchange->response;
    const char *id = response ? pairs_find(text_buffer_text(&response->headers), "x-amz-request-id") : NULL;
    struct access_record record = {
        .id = id ? id : handler->request_id,
        .client = exchange->client,
        .relayed_for = request_sent_header(&call->request, RELAYED_HEADER),
        .relayed_to = exchange->owner,
        .key = call->key.name,
        .operation = handler->operation ? handler->operation->name : NULL,
        .request = &call->request,
        .status = response ? response->status : 0,
        .code = call->error.code,
        .complete = complete && !exchange->broke_off,
        .received_bytes = exchange->received_bytes,
        .sent_bytes = exchange->sent_bytes,
        .milliseconds = cs_now_ms() - exchange->started_ms,
    };

    if (record.code == S3_INTERNAL_ERROR)
        cs_log("request %s has failed: %s", record.id, call->error.message);
    count(&exchange->service->counters, &record, exchange->broke_off);
    audit(exchange->service->audit, &record);
    if (exchange->service->log)
        access_log_add(exchange->service->log, &record);
}

void exchange_end(struct exchange *exchange, bool complete)
{
    handler_settle(&exchange->handler);
    if (exchange->started_ms)
        account(exchange, complete);
    relay_close(exchange->relay);
    handler_clear(&exchange->handler);
    free(exchange);
}
