/* Serves JSON over HTTP. Every request must carry the cluster's secret as a bearer token. */
#pragma once

#include <jansson.h>

#include "common/error.h"
#include "common/secret.h"

struct rpc_request {
    const char *name;   /* what the route's '*' matched, decoded; else NULL */
    const json_t *body; /* always an object, empty if none was sent */
};

/* Returns the reply, which the server releases, or NULL with `error` set. Handlers run concurrently, and
 * may block. */
typedef json_t *rpc_handler(void *context, const struct rpc_request *request, struct cs_error *error);

/* The same for a route whose body and reply are bytes. The server frees the reply. */
typedef uint8_t *rpc_bytes_handler(void *context, const uint8_t *body, size_t size, size_t *reply_size,
                                   struct cs_error *error);

struct rpc_route {
    const char *method;
    const char *path; /* one component may be a star, which matches any name */
    rpc_handler *handler;
};

struct rpc_bytes_route {
    const char *path; /* for POST */
    rpc_bytes_handler *handler;
};

struct rpc_server;

/* `routes` ends with a zeroed entry, and outlives the server. */
struct rpc_server *rpc_server_start(const char *address, const struct cs_secret *secret,
                                    const struct rpc_route *routes, void *context, struct cs_error *error);
/* The same with one route for bulk data, or NULL. */
struct rpc_server *rpc_server_start_with_bytes(const char *address, const struct cs_secret *secret,
                                               const struct rpc_route *routes,
                                               const struct rpc_bytes_route *bytes, void *context,
                                               struct cs_error *error);
/* Returns when no handler runs any more. */
void rpc_server_stop(struct rpc_server *server);
