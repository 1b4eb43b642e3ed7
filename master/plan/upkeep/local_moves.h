/* Works out in advance whether the local volumes on a disk can leave it. Pure. */
#pragma once

#include "master/plan/allocation/space_model.h"

struct local_move {
    const struct volume *volume;
    const struct disk *target;
    uint64_t segments;
};

struct local_moves {
    struct local_move *items;
    size_t count;
};

void local_moves_clear(struct local_moves *moves);
/* Where the local volumes on a disk would go, which takes their room in the model. Fails if one cannot go. */
int plan_local_moves(struct space_model *model, const struct disk *disk, struct local_moves *moves,
                     struct cs_error *error);
