/* The requests of S3 gateways, and those about them and their buckets. The context is the leadership.
 *
 * The Master calls no gateway. It holds their calls until it has something to say, so that news and orders
 * reach them at once. */
#pragma once

#include "common/rpc/server.h"

rpc_handler post_gateway_heartbeat;
rpc_handler post_gateway_key;
rpc_handler post_gateway_orders;

rpc_handler get_gateways;
rpc_handler post_gateway_forget;

/* The owner answers these from its index. */
rpc_handler get_buckets;
rpc_handler get_bucket;
rpc_handler post_bucket_quota;
rpc_handler get_bucket_mirrors;
rpc_handler post_bucket_mirror;
rpc_handler post_bucket_mirror_remove;
