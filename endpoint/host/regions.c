#include "endpoint/host/regions.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "endpoint/group/protocol/session.h"
#include "endpoint/volume/group_region.h"
#include "endpoint/volume/local_region.h"

/* Takes the route, which may be NULL. */
static struct region *region_over(struct route *route, const struct volume_record *record,
                                  const struct extent *extent)
{
    struct cs_error why;

    cs_fail(&why, CS_FAILED, "this host has not been told where that part of the volume is");

    struct region *region = route ? group_region_new(route, extent, put_mode_for(record, extent))
                                  : absent_region_new(extent, &why);

    route_drop(route);
    return region;
}

static struct route *route_to_peer(struct host *host, const struct cs_id *volume, const struct cs_id *disk,
                                   const char *peer)
{
    foreach (struct extent_route *known, IN_ARRAY(host->extent_routes, host->extent_route_count)) {
        if (cs_id_equal(&known->volume, volume) && cs_id_equal(&known->disk, disk) &&
            strcmp(known->host, peer) == 0) {
            known->used = true;
            return route_share(known->route);
        }
    }

    struct extent_route *added = CS_APPEND(host->extent_routes, host->extent_route_count);

    *added = (struct extent_route){*volume, *disk, .used = true,
                                   .route = dispatcher_route_to_extent(host->dispatcher, volume, disk, peer)};
    CS_COPY(added->host, peer);
    return route_share(added->route);
}

void host_prune_routes(struct host *host)
{
    for (size_t i = host->extent_route_count; i-- > 0;) {
        struct extent_route *known = &host->extent_routes[i];

        if (known->used) {
            known->used = false;
        } else {
            route_drop(known->route);
            *known = host->extent_routes[--host->extent_route_count];
        }
    }
}

void host_drop_routes(struct host *host)
{
    while (host->extent_route_count > 0)
        host_prune_routes(host);
    free(host->extent_routes);
    host->extent_routes = NULL;
}

static struct route *route_to_extent(struct host *host, const struct cs_id *volume, const struct cs_id *disk)
{
    foreach (const struct peer *peer, IN_ARRAY(host->assignment.peers, host->assignment.peer_count))
        if (cs_id_is_among(disk, peer->disks, peer->disk_count))
            return route_to_peer(host, volume, disk, peer->name);
    return NULL;
}

static struct region *region_on_disk(struct hosted_disk *hosted, const struct volume_record *record,
                                     const struct extent *extent)
{
    struct cs_error why;
    CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, ANY_OPENING, &why);

    if (!hold.store)
        return local_region_new(hosted->disk, NO_OPENING, extent);
    if (marks_have_doubt(&hosted->disk->marks, &record->id))
        cs_fail(&why, CS_DAMAGED, "disk %s is an old copy, and may lack writes to the volume",
                hosted->disk->name);
    else if (claims_serve(&hosted->claims, &record->id, extent))
        return local_region_new(hosted->disk, hold.opening, extent);
    else
        cs_fail(&why, CS_DAMAGED, "disk %s has no record of that part of the volume", hosted->disk->name);
    return absent_region_new(extent, &why);
}

struct region *host_region_for(void *context, const struct volume_record *record, const struct extent *extent)
{
    struct host *host = context;

    if (extent_is_in_group(extent))
        return region_over(dispatcher_route(host->dispatcher, &extent->group), record, extent);

    struct hosted_disk *hosted = host_find_disk(host, &extent->disk);

    return hosted ? region_on_disk(hosted, record, extent)
                  : region_over(route_to_extent(host, &record->id, &extent->disk), record, extent);
}

void host_serve_extents(struct host *host)
{
    size_t volume_count = host_orders(host).volume_count;
    struct served_extent *extents = NULL;
    size_t count = 0;

    foreach (const struct volume_record *record, IN_ARRAY(host->assignment.volumes, volume_count)) {
        size_t served = record->extent_count + move_is_mirrored(&record->move);

        for (size_t j = 0; !host_exports(host, record) && !record->deleting && j < served; j++) {
            const struct extent *extent = volume_record_place(record, j);
            struct hosted_disk *hosted = host_find_disk(host, &extent->disk);

            if (hosted && !extent->fresh)
                *CS_APPEND(extents, count) = (struct served_extent){
                    record->id, extent->disk, origin_of(record->host), extent->start * CS_SEGMENT_BYTES,
                    region_on_disk(hosted, record, extent)};
        }
    }
    extent_server_set(host->extent_server, extents, count);
}
