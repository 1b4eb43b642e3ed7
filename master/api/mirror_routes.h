/* The requests by which whoever copies an archive or a bucket to another site says how far that lags. Each is
 * safe to repeat. The context is the leadership. */
#pragma once

#include "common/rpc/server.h"

rpc_handler get_mirrors;
rpc_handler post_mirror;
rpc_handler post_mirror_forget;
