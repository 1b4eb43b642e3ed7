/* Connections between calls. Each is held by a libcurl handle of its own, which one thread
 * at a time takes out. */
#pragma once

#include <curl/curl.h>

struct rpc_pool *rpc_pool_new(void);
void rpc_pool_free(struct rpc_pool *pool);

/* The handle that last called that address, or a new one. NULL if libcurl has none. */
CURLM *rpc_pool_take(struct rpc_pool *pool, const char *address);
void rpc_pool_put(struct rpc_pool *pool, const char *address, CURLM *multi);
