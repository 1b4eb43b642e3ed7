/* TCP ports on loopback addresses. */
#pragma once

#include <stdbool.h>

bool port_is_free(const char *ip, unsigned port);

/* Keeps any other `up` from drawing the port until this process ends, by when the daemon has bound it.
 * Returns false if another has it. */
bool port_reserve(unsigned port);

/* A random port below those that the kernel gives to outgoing connections, so that none of them takes it
 * while its daemon is down. It may be in use. */
unsigned port_draw(void);

/* Returns a socket whose calls time out after a second, or -1. */
int port_connect(const char *ip, unsigned port);
