/* Serves S3 over HTTP or HTTPS with libmicrohttpd, with a thread for each connection. */
#pragma once

#include "gateway/protocol/exchange.h"

/* Takes over the listening socket. `service` outlives the server. */
struct s3_server *s3_server_start(int listener, struct s3_service *service, struct cs_error *error);
/* Returns when no request is under way any more. */
void s3_server_stop(struct s3_server *server);
