/* Signing in to the console by a link. The link holds a code, which is good once, for making a session; and a
 * session has the rights of the token that asked for the link, for as long as that token is valid. Clients
 * make the codes and the sessions' tokens, and the Master keeps only their digests. */
#pragma once

#include "common/rpc/server.h"
#include "master/control/term.h"

#define SESSIONS_ROUTE "/v1/console/sessions"

/* With no lock. Returns whether the token is a link's or a session's, and valid. */
bool session_identify(struct term *term, const struct token_digest *token, struct caller *caller);

rpc_handler post_console_link;
rpc_handler post_console_session;
rpc_handler post_console_sign_out;
