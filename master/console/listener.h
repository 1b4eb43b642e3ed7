/* The Master's second listener, which speaks plain HTTP on a loopback address, so that a browser on its
 * machine or at the end of an SSH tunnel need not trust the cluster's CA. */
#pragma once

#include "common/rpc/server.h"
#include "master/config/config.h"

/* Returns NULL if there is to be none, or if it cannot be had: the Master does without. `address` has room
 * for CS_ADDRESS_SIZE, and is then empty. */
struct rpc_server *console_listen(const struct master_config *config, const struct rpc_service *service,
                                  char *address);
