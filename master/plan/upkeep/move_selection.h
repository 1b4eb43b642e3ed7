/* Decides which piece of which volume moves next, and says why none can. Pure. */
#pragma once

#include "master/plan/maintenance_step.h"

/* Returns whether it has begun a move, or the making of room for one. */
bool begin_next_move(const struct cluster *cluster, const struct district *district, struct moment now,
                     struct maintenance_step *step);

/* Fails while a host on record, or a Master, could not read the record of a move. */
int moves_check_hosts(const struct cluster *cluster, struct cs_error *error);

/* Fails if the district has volumes in outdated groups, nothing is under way, and no room can be made. */
int recoding_check_room(const struct cluster *cluster, const struct district *district,
                        struct cs_error *error);
