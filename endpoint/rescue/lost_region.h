/* Stands in for an extent of which nothing can be read. Its reads fail, and a search for data passes over it,
 * so whoever uses it must report the whole extent as lost. */
#pragma once

#include "common/records/records.h"
#include "endpoint/volume/region.h"

struct region *lost_region_new(const struct extent *extent);
