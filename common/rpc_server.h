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

/* Returns terminated text, which the server frees, or NULL with `error` set. */
typedef char *rpc_text_handler(void *context, struct cs_error *error);

/* A GET route whose reply is not JSON. A page may load scripts, styles and images, and make calls, only
 * from the same server: nothing inline runs. */
struct rpc_text_route {
    const char *path;
    const char *type;          /* the Content-Type */
    const char *asset;         /* constant text, which needs no token, */
    rpc_text_handler *handler; /* or else what makes the text, for a viewer */
};

/* The tables end with a zeroed entry, and outlive the server. */
struct rpc_service {
    const struct rpc_route *routes;
    const struct rpc_bytes_route *bytes; /* one route for bulk data, or NULL */
    const struct rpc_text_route *texts;  /* or NULL */
    void *context;
};

struct rpc_server;

struct rpc_server *rpc_server_start(const char *address, const struct cs_secret *secret,
                                    const struct rpc_service *service, struct cs_error *error);
/* Returns when no handler runs any more. */
void rpc_server_stop(struct rpc_server *server);
