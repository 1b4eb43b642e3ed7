/* The routes that let things leave a cluster, or change what it began with. Their context is the struct
 * leadership. */
#pragma once

#include "common/rpc/server.h"

json_t *post_disk_forget(void *lead, const struct rpc_request *request, struct cs_error *error);
json_t *post_host_forget(void *lead, const struct rpc_request *request, struct cs_error *error);
json_t *get_disk_location(void *lead, const struct rpc_request *request, struct cs_error *error);
json_t *post_code(void *lead, const struct rpc_request *request, struct cs_error *error);
/* For a client that has a volume open, and finds its name gone. The path has the volume's id. */
json_t *get_volume_name(void *lead, const struct rpc_request *request, struct cs_error *error);
json_t *post_rename(void *lead, const struct rpc_request *request, struct cs_error *error);
