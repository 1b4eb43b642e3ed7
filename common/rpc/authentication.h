/* For server.c: finds out who is at the other end of a connection. */
#pragma once

#include <microhttpd.h>

#include "common/rpc/server.h"

/* For MHD_OPTION_NOTIFY_CONNECTION, with a struct server_certificate. */
void rpc_note_connection(void *certificate, struct MHD_Connection *connection, void **state,
                         enum MHD_ConnectionNotificationCode event);

/* By the request's token, or else by the connection's certificate. Returns the HTTP status that turns the
 * caller away, or 0. */
unsigned rpc_identify_caller(const struct rpc_service *service, struct MHD_Connection *connection,
                             const char *address, struct caller *caller, struct token_digest *token,
                             struct cs_error *error);

/* The roles of the machines among `callers`. */
unsigned rpc_machines_among(unsigned callers);
/* Fails with CS_DENIED unless the caller is among `callers`. */
int rpc_check_caller(const struct caller *caller, unsigned callers, struct cs_error *error);
/* For a route that may change something. */
int rpc_check_mode(const struct caller *caller, unsigned callers, struct cs_error *error);
