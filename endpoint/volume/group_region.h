/* An extent in a data slot of a group. */
#pragma once

#include "endpoint/group/route.h"
#include "endpoint/volume/region.h"

enum put_mode {
    PUT_SYNC,
    PUT_DEFERRED,
    PUT_CLEARING, /* for a region that is only discarded */
};

struct group_region {
    struct region region;
    struct route *route;
    struct extent extent;
    enum put_mode mode;
};

/* NULL if it is another kind of region. */
const struct group_region *group_region_of(struct region *region);

/* For an extent of the record, or the other one of its move. */
enum put_mode put_mode_for(const struct volume_record *record, const struct extent *extent);

/* It shares the route. */
struct region *group_region_new(struct route *route, const struct extent *extent, enum put_mode mode);

/* Returns once parity has all that was written through a PUT_DEFERRED region. It takes any kind of region. */
int group_region_settle(struct region *region, struct cs_error *error);
