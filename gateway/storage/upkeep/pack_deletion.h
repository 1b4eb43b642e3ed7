/* Deletes the packs that compaction has emptied: first their entries in the index, and then their volumes. */
#pragma once

#include "gateway/storage/upkeep/compaction_plan.h"
#include "gateway/storage/upkeep/upkeep.h"

/* Those victims that are unused. Returns whether it has deleted any, and the plan is then outdated. */
bool delete_packs(struct upkeep *upkeep, const struct compaction_plan *plan, bool may_checkpoint);
