/* Copies the index into the log, so that the commits before it need no longer be read or kept. */
#pragma once

#include "gateway/storage/upkeep/upkeep.h"

/* Whether the log has grown by more than a checkpoint would cost, or needs a pack that has failed. */
bool checkpoint_is_due(struct packs *packs);
/* Commits go on meanwhile. */
int checkpoint_write(struct upkeep *upkeep, struct cs_error *error);
