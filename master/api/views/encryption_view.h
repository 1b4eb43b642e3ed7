/* What the Master says of the cluster's keys. Pure. */
#pragma once

#include "master/state/cluster.h"

json_t *view_encryption(const struct cluster *cluster);
