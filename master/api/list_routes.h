/* The lists of volumes, disks and groups, a page at a time. The context is a struct leadership. */
#pragma once

#include "common/rpc/server.h"

rpc_handler get_volumes;
rpc_handler get_disks;
rpc_handler get_groups;
