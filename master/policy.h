/* What the operator has chosen about groups and their care. Times are in seconds, unless named otherwise. */
#pragma once

#include <stdbool.h>

#include "common/spin.h"

struct policy {
    unsigned data; /* K and M of new groups; both 0 to go by the number of disks */
    unsigned parity;
    unsigned rebuild_delay;
    bool staggered_rebuild;
    unsigned parity_lag;
    unsigned verify_interval; /* these two are 0 for never */
    unsigned scrub_interval;
    unsigned host_timeout_ms; /* a host that is silent for so long is not up */
    struct spin_policy spin;
};
