/* The requests about S3 keys. A key's secret is derived from the cluster's, so no record holds it. The
 * context is the leadership. */
#pragma once

#include "common/rpc/server.h"
#include "master/control/term.h"

rpc_handler get_s3_keys;
rpc_handler post_s3_key;
rpc_handler post_s3_key_revoke;

/* With `lock`. Every key with its secret, for a gateway. */
json_t *s3_keys_with_secrets(const struct term *term);
