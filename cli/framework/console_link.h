/* A link that signs in to the console once. */
#pragma once

#include "cli/framework/client.h"

/* The Master's reply, with the link as "url". It gives the rights of the client's token. */
json_t *console_link_make(struct coldstore_cluster *cluster, struct cs_error *error);
