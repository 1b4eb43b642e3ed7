/* Passes a request to the gateway that owns the store, with its signature intact, and brings the response
 * back. Both bodies are streamed. */
#pragma once

#include "common/records/gateway_report.h"
#include "gateway/protocol/operations/call.h"

/* Marks a request as relayed, so that it is not passed on again. Its value is the client's address. */
#define RELAYED_HEADER "x-coldstore-relayed-for"
/* Marks the refusal of such a request by a gateway that is not the owner. */
#define NOT_OWNER_HEADER "x-coldstore-not-owner"

struct relay_options {
    struct rpc_pool *pool;
    struct gateway_address owner;
    const char *client;
    int64_t silence_ms; /* for which the owner may send and take nothing */
    /* Asked while the owner is silent. False ends the wait, as for one that is frozen and has been replaced.
     */
    bool (*is_still_owner)(void *context, const struct gateway_address *owner);
    void *context;
};

/* Returns once the owner has asked for the body, or has answered. After NULL none of the body has been used,
 * so the request can be tried again. */
struct relay *relay_open(const struct relay_options *options, const struct s3_request *request,
                         struct s3_error *error);
bool relay_is_answered(const struct relay *relay);
int relay_send(struct relay *relay, struct span input, struct s3_error *error);
/* Ends the body, and waits for the head of the response, which is the relay's. */
struct s3_response *relay_finish(struct relay *relay, struct s3_error *error);
/* A body that was not ended reaches the owner as one that is cut off. */
void relay_close(struct relay *relay);
