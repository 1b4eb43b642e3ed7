/* Asking members where they next hold something, so that work can pass over empty space. */
#pragma once

#include "endpoint/group/coordinator/members/calls.h"

/* Lowers `*end` to the first segment from `first` on in which one of these members has anything, written or
 * lost. With `as_volume` they are data members, and what they have freed does not count. */
int find_data(struct group_state *group, members_t members, bool as_volume, uint64_t first, uint64_t *end,
              struct cs_error *error);
