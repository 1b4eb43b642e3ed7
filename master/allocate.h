/* Chooses the space for a volume: a pure function from the cluster's state to a plan.
 *
 * Only online, contributing disks without a problem are used, all on one host. The volume lies on as few
 * disks as it can. Among equals, a disk that its service already uses comes first, then the client's host,
 * then the client's rack, then a disk that is already in use, and then the first by name. */
#pragma once

#include "master/cluster.h"

struct demand {
    uint64_t segments;
    const char *service;          /* these three may be NULL or empty */
    const char *near_host;        /* a host's name, with or without a domain; any other is ignored */
    const char *near_rack;        /* the rack of near_host, unless it is given */
    const struct volume *growing; /* or NULL; it first continues behind its end, then fills its own disks */
};

struct allocation {
    const struct host *host;
    struct extent *extents; /* all fresh */
    size_t extent_count;
};

/* Fails with CS_FULL, or with CS_UNAVAILABLE if waiting for a host may help. */
int allocate(const struct cluster *cluster, const struct demand *demand, struct allocation *allocation,
             struct cs_error *error);
void allocation_clear(struct allocation *allocation);
