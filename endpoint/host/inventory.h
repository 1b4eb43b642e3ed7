/* What the disks within this host's reach say of themselves, from which the Master refills an empty
 * ZooKeeper. */
#pragma once

#include "endpoint/config.h"
#include "endpoint/host/disk/settings_copy.h"

/* Looks in the configured paths, where disks were last seen, and at `devices`. Nothing is written. Stopped
 * disks are started `at_once` at a time. */
json_t *inventory_take(const struct endpoint_config *config, struct settings_copy *own, const json_t *devices,
                       unsigned at_once);
