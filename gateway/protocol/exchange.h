/* One request from its head to the end of its response. It is answered here or relayed to the store's owner,
 * and then counted and logged. Nothing here knows the HTTP library. */
#pragma once

#include <stdatomic.h>

#include "gateway/cluster/audit_queue.h"
#include "gateway/protocol/access_log.h"
#include "gateway/protocol/handler.h"

/* As in struct gateway_report. */
struct request_counters {
    atomic_uint_least64_t requests;
    atomic_uint_least64_t client_errors;
    atomic_uint_least64_t server_errors;
    atomic_uint_least64_t slow_downs;
    atomic_uint_least64_t received_bytes;
    atomic_uint_least64_t sent_bytes;
};

/* What all exchanges share. */
struct s3_service {
    const struct gateway_config *config;
    struct object_store *store;
    struct gateway_link *link;
    struct mirrors *mirrors;
    struct access_log *log; /* or NULL */
    struct rpc_pool *pool;  /* of connections to the owner */
    struct audit_queue *audit;
    struct request_counters counters;
    atomic_bool stopping;
};

struct exchange *exchange_new(struct s3_service *service, const char *client, const char *target);
void exchange_add_header(struct exchange *exchange, const char *name, const char *value);
/* After the headers. Returns a response if the request is refused and its body is not to be read, or else
 * NULL. */
struct s3_response *exchange_begin(struct exchange *exchange, const char *method);
/* Returns -1 if the connection is to be broken, because a body that is refused does not end. */
int exchange_take(struct exchange *exchange, struct span input);
/* After the body. */
struct s3_response *exchange_finish(struct exchange *exchange);
/* A body_reader for a response that has one. */
ssize_t exchange_read(struct exchange *exchange, char *bytes, size_t size);
/* `complete` says that all of the response has been sent. */
void exchange_end(struct exchange *exchange, bool complete);
