/* The requests about quotas and about machines' certificates. The context is the leadership. */
#pragma once

#include "common/rpc/server.h"

rpc_handler get_quotas;
rpc_handler post_quota;
rpc_handler get_certificates;
rpc_handler post_certificate_revoke;
