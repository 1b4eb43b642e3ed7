/* The routes that manage the channels for notifications. */
#pragma once

#include "common/rpc/server.h"

rpc_handler get_channels;
rpc_handler post_channel;
rpc_handler post_channel_test;
rpc_handler post_channel_delete;
