/* What the operator has chosen about groups and their care. Times are in seconds, unless named otherwise. */
#pragma once

#include <stdbool.h>

#include "common/records/spin.h"
#include "common/reliability/default_code.h"

enum {
    BURN_IN_MAX = 90 * 24 * 60 * 60,
};

struct policy {
    unsigned data; /* K and M of new groups; both 0 to go by the number of disks */
    unsigned parity;
    unsigned max_data;  /* up to which K may grow; 0 for no further */
    bool recodes;       /* `code set` has chosen them, so volumes leave the groups that have another code */
    bool no_spare;      /* no room is kept for rebuilds */
    unsigned low_water; /* percent of free space below which the cluster scales out */
    unsigned burn_in;
    bool adopt_blank;
    unsigned retire_ratio; /* of a disk's watts per byte to the median's; 0 for never */
    unsigned outage_disks; /* so many that vanish together are not rebuilt; 0 for any number */
    unsigned rebuild_delay;
    bool staggered_rebuild;
    unsigned parity_lag;
    unsigned verify_interval; /* these two are 0 for never */
    unsigned scrub_interval;
    unsigned host_timeout_ms; /* a host that is silent for so long is not up */
    struct spin_policy spin;
};
