/* The simulation's network, Master and clock, as its hosts see them. */
#pragma once

#include "tests/unit/support/sim.h"

extern const struct world_ops sim_world_ops;

static inline bool sim_is_up(const struct sim_host *host)
{
    return host->switchboard && !host->dying;
}
