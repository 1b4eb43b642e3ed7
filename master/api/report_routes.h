/* The routes for long work, for use by service, and for what was read through when. */
#pragma once

#include "common/rpc/server.h"

rpc_handler get_tasks;
rpc_handler post_schedule;
rpc_handler get_usage;
rpc_handler get_checks;
/* The Master does not see into a service's volumes, so a client tells it what it has done there. */
rpc_handler post_service_report;
