/* The console's files, the metrics and the history of watts. The context of each is the leadership. */
#pragma once

#include "common/rpc/server.h"

extern const struct rpc_text_route console_routes[];

rpc_handler get_watts;

/* For struct rpc_service: the page follows the active Master. */
char *console_origins(void *lead);
