/* Where each extent of a volume is reached: in a group, on a disk here, or on a disk of another host. These
 * need the work lock. */
#pragma once

#include "endpoint/host/state.h"

/* A region_maker for the volumes that the host exports. */
struct region *host_region_for(void *context, const struct volume_record *record,
                               const struct extent *extent);
/* Serves the extents that the local volumes of other hosts have on the disks here. */
void host_serve_extents(struct host *host);
/* Drops the routes to other hosts' extents that no region has asked for since the last call. */
void host_prune_routes(struct host *host);
void host_drop_routes(struct host *host);
