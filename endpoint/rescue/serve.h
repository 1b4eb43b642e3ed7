/* Lets the program that has started this one read the volumes of standalone disks: see rescue_wire.h. */
#pragma once

#include "endpoint/rescue/standalone_disks.h"

/* Returns when the socket is closed. */
void serve_volumes(const struct standalone_disks *standalone, const struct key_ring *ring, int socket);
