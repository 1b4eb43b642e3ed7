/* A region of which one stretch is also written to a second region, while that piece is being moved. */
#pragma once

#include "endpoint/volume/region.h"

/* Takes over both regions. `other` stands for as many bytes of `own` from `start` on.
 *
 * A write succeeds only when both have it. If `other` fails it, the write fails with CS_UNAVAILABLE and is
 * held: the Master will give the move up. */
struct region *mirror_region_new(struct region *own, struct region *other, uint64_t start);
/* Returns -1, with the reason, if the last write to `other` has failed. */
int mirror_region_check(struct region *region, struct cs_error *error);
