/* The routes about the key of an encrypted cluster. No key ever passes through them, only ids. */
#pragma once

#include "common/rpc/server.h"

#define MASTER_KEYS_ROUTE "/v1/master/keys"

rpc_handler get_key, post_key_saved, post_key_change, get_master_keys;
