/* Takes the move of a piece of a volume from one stage to the next. See docs/internals/moves.md. Pure. */
#pragma once

#include "master/plan/maintenance_step.h"

/* Returns whether it has decided anything. A move that fails is noted in the volume's setback. */
bool move_stage_step(const struct cluster *cluster, struct volume *volume, struct moment now,
                     struct maintenance_step *step);

/* Whether its disk retires, or its group has the wrong code. */
bool extent_has_to_leave(const struct cluster *cluster, const struct extent *extent);
/* How many more of its disks may be lost, as far as is known; below 0 if it cannot be read. */
int extent_margin(const struct cluster *cluster, const struct extent *extent);
/* Of a piece that is being copied; else 0. */
uint64_t move_copied_segments(const struct volume *volume);
