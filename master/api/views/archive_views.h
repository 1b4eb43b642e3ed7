/* The JSON of archives and mirrors. Pure. */
#pragma once

#include "master/state/cluster.h"

json_t *view_archives(const struct cluster *cluster);
/* `now` is in seconds since 1970. */
json_t *view_mirror(const struct mirror *mirror, uint64_t now);
json_t *view_mirrors(const struct cluster *cluster, uint64_t now);
