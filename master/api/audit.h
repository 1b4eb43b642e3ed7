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

/* "volume delete" for a POST to "/v1/volumes/NAME/delete", or NULL if it is not recorded. The caller frees
 * it. */
char *audit_action_of(const char *pattern, const json_t *body);

json_t *get_audit(void *lead, const struct rpc_request *request, struct cs_error *error);
