/* The socket of an HTTP server. */
#pragma once

#include <netdb.h>

#include "common/base/error.h"

/* Returns a descriptor that listens at "host:port" and does not block. */
int listener_open(const char *address, struct cs_error *error);
/* Lowers a number of connections until they leave descriptors for the daemon's own work, and logs that. */
unsigned listener_affordable(unsigned connections, unsigned descriptors_each);
/* An IPv4 peer of an IPv6 socket gets its IPv4 address, and a link-local one loses its zone. */
void listener_name_peer(const struct sockaddr *address, char text[NI_MAXHOST]);
