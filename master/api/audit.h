/* Records who changed what. Every POST with a token counts as a change, unless it is known to be none. */
#pragma once

#include "common/rpc/server.h"
#include "master/control/term.h"

/* For struct rpc_service: carries the request out, and then records it. */
json_t *audit_dispatch(void *lead, const struct rpc_route *route, const struct rpc_request *request,
                       struct cs_error *error);

/* With no lock. For a handler that knows better what was done, or that is about to end the term. */
int audit_record(struct term *term, const struct rpc_request *request, const char *action,
                 const char *subject, struct cs_error *error);

/* Gateways say what their clients have done to buckets. Their own housekeeping is not recorded. */
rpc_handler post_bucket_change;
rpc_handler get_audit;
