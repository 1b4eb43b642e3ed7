/* Answers a request on the gateway that owns the store: checks who asks and what for, takes the body, and
 * runs the operation. */
#pragma once

#include "gateway/cluster/link.h"
#include "gateway/protocol/operations/routes.h"

/* It begins zeroed, but for the first fields of its call, whose request has been parsed. */
struct handler {
    struct s3_call call;
    char request_id[17];
    const struct operation *operation; /* NULL if there is none, and for a preflight request */
    struct signature signature;
    struct text_buffer xml;
    struct late_reply *late;
    struct s3_response late_response;
};

/* These two return -1 if they refuse the request, after which only handler_refuse() is left to call. */
int handler_begin(struct handler *handler, struct gateway_link *link);
int handler_take(struct handler *handler, struct span input);
/* Returns by `deadline_ms`, or when the store's patience ends. */
struct s3_response *handler_finish(struct handler *handler, int64_t deadline_ms);
/* Answers with the call's error. */
struct s3_response *handler_refuse(struct handler *handler);
/* Waits for an operation that still runs. Until then, the call's error and response are not to be read. */
void handler_settle(struct handler *handler);
void handler_clear(struct handler *handler);
