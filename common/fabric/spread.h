/* Finding new hosts for the disks that a failure has cut off. */
#pragma once

#include "common/fabric/search.h"

struct fabric_spread {
    struct fabric_move *moves; /* can be planned as one command, without force */
    size_t count;
    struct fabric_set stranded; /* cut off, and left so; failed disks are among them */
};

/* Takes every disk whose route has an obstacle: a failed host, hub or switch. It saves as many as can be
 * saved without disturbing a disk in use, and among those choices evens out the hosts' numbers of disks.
 * To drain a host, call it with that host marked as failed. */
void fabric_spread(const struct fabric *fabric, const struct fabric_state *state,
                   struct fabric_spread *spread);
void fabric_spread_clear(struct fabric_spread *spread);
