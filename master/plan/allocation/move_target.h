/* Chooses the new place for a piece of a volume. Pure. */
#pragma once

#include "master/plan/allocation/allocate.h"

/* A stretch of one extent. */
struct piece {
    const struct volume *volume;
    unsigned column;
    uint64_t depth; /* as in struct volume_move */
    uint64_t segments;
};

/* Where a protected volume may go. */
enum move_reach {
    MOVE_TO_AMPLE_ROOM,   /* a group with the right code; a new one only if it is of a useful size */
    MOVE_TO_ANY_ROOM,     /* however small */
    MOVE_TO_FULLER_GROUP, /* one that is outdated too, and no weaker, if all of its own group can follow */
};

/* Takes room in the model for the start of the piece, or for all of it. The allocation gets one extent, and
 * the group that it lies in if that is new. Returns false if there is no room. */
bool allocate_move(struct space_model *model, const struct piece *piece, enum move_reach reach,
                   struct allocation *allocation);
