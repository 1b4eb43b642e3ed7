/* Serves JSON over HTTPS to daemons, which show a certificate of the cluster's CA, and to clients, which
 * bring a bearer token. Every route says who may call it, and GET /v1/routes lists them. */
#pragma once

#include <jansson.h>

#include "common/config/credentials.h"
#include "common/rpc/login_throttle.h"

/* Sets of roles. */
enum {
    FOR_ADMINS = 1 << ROLE_ADMIN,
    FOR_VIEWERS = FOR_ADMINS | 1 << ROLE_VIEWER,
    FOR_SERVICES = FOR_ADMINS | 1 << ROLE_SERVICE, /* the handler must keep a service to what is its own */
    FOR_GATEWAYS = 1 << ROLE_SERVICE,              /* the handler must refuse other services */
    FOR_DAEMONS = 1 << ROLE_DAEMON,
    FOR_ALL = FOR_VIEWERS | FOR_SERVICES | FOR_DAEMONS,
    /* A read-only or append-only token may call only a GET, or a route with one of these. The handler must
     * then keep it to what its mode allows. */
    ALSO_APPENDERS = 1 << (ROLES + MODE_APPEND_ONLY),
    ALSO_READERS = ALSO_APPENDERS | 1 << (ROLES + MODE_READ_ONLY),
    /* Daemons whose certificates have that role. */
    MACHINE_SHIFT = 16,
    FOR_MASTERS = FOR_DAEMONS | MACHINE_MASTER << MACHINE_SHIFT,
    FOR_HOSTS = FOR_DAEMONS | MACHINE_HOST << MACHINE_SHIFT,
};

struct rpc_request {
    const char *name;   /* what the route's '*' matched, decoded; else NULL */
    const json_t *body; /* always an object, empty if none was sent */
    const struct caller *caller;
    const char *address;       /* the caller's, without its port */
    struct token_digest token; /* empty for a daemon */
    const json_t *query;       /* the parameters after the path, as an object of strings; may be NULL */
};

/* Returns the reply, which the server releases, or NULL with `error` set. Handlers run concurrently, and
 * may block. */
typedef json_t *rpc_handler(void *context, const struct rpc_request *request, struct cs_error *error);

/* The same for a route whose body and reply are bytes. The server frees the reply. */
typedef uint8_t *rpc_bytes_handler(void *context, const uint8_t *body, size_t size, size_t *reply_size,
                                   struct cs_error *error);

/* Returns terminated text, which the server frees, or NULL with `error` set. */
typedef char *rpc_text_handler(void *context, struct cs_error *error);

/* Says whose a token is. Fails with CS_DENIED, or CS_UNAVAILABLE if it cannot tell. */
typedef int rpc_identifier(void *context, const struct token_digest *token, struct caller *caller,
                           struct cs_error *error);

struct rpc_route {
    const char *method;
    const char *path; /* one component may be a star, which matches any name */
    rpc_handler *handler;
    unsigned callers;
};

/* For hosts. */
struct rpc_bytes_route {
    const char *path; /* for POST */
    rpc_bytes_handler *handler;
};

/* A route for bytes whose callers show neither certificate nor token, but keys that it judges itself. */
struct rpc_keyed_route {
    const char *path; /* for POST */
    size_t body_max;
    /* Before any of the body is read. `keys` is the Authorization header, and `address` the caller's. Returns
     * the handler's context, or NULL with `error` set. */
    void *(*admit)(void *context, const char *keys, const char *address, size_t size, struct cs_error *error);
    /* As an rpc_bytes_handler, but it may change the body. */
    uint8_t *(*handler)(void *admitted, uint8_t *body, size_t size, size_t *reply_size,
                        struct cs_error *error);
    /* When a request that was admitted is over, whether or not the handler has run. */
    void (*end)(void *admitted);
};

/* A GET route whose reply is not JSON. A page may load scripts, styles and images, and make calls, only
 * from the same server or its `page_origins`: nothing inline runs. */
struct rpc_text_route {
    const char *path;
    const char *type;          /* the Content-Type */
    const char *asset;         /* constant text, which needs no token, */
    rpc_text_handler *handler; /* or else what makes the text, for a viewer */
    bool open;                 /* or with this for anyone */
};

/* The tables end with a zeroed entry, and outlive the server. */
struct rpc_service {
    const struct rpc_route *routes;
    const struct rpc_bytes_route *bytes;    /* one route for bulk data, or NULL */
    const struct rpc_keyed_route *keyed;    /* or NULL */
    const struct rpc_text_route *texts;     /* or NULL */
    const struct token_digest *first_admin; /* or NULL */
    rpc_identifier *identify;               /* for other tokens, or NULL */
    struct login_throttle *throttle;        /* or NULL */
    void *context;
    unsigned connections;  /* the most at once, each with a thread, and half of them from one address */
    unsigned idle_seconds; /* after which a silent one is closed; 0 for the usual */

    /* If set, it calls each route's handler, and may do more around that. */
    json_t *(*dispatch)(void *context, const struct rpc_route *route, const struct rpc_request *request,
                        struct cs_error *error);
    /* If set, a page from here may also call these origins, which it returns with spaces between them for the
     * server to free; and a page from anywhere may call this server, with a token as always. */
    char *(*page_origins)(void *context);
};

/* Without `credentials` it speaks plain HTTP, and knows no daemon. That is only for a loopback address. */
struct rpc_server *rpc_server_start(const char *address, const struct cs_credentials *credentials,
                                    const struct rpc_service *service, struct cs_error *error);
/* Returns when no handler runs any more. */
void rpc_server_stop(struct rpc_server *server);
