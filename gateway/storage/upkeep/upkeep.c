#include "gateway/storage/upkeep/upkeep.h"

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "gateway/storage/upkeep/compaction_plan.h"

int64_t upkeep_deadline(const struct upkeep *upkeep)
{
    return cs_now_ms() + upkeep->patience_ms;
}

void upkeep_leave_alone(struct upkeep *upkeep, uint64_t pack, int64_t seconds)
{
    CS_LOCKED(&upkeep->packs->lock);

    packs_find(upkeep->packs, pack)->left_until_ms = cs_now_ms() + seconds * upkeep->second_ms;
}

bool upkeep_may_touch(struct upkeep *upkeep, uint64_t pack)
{
    packs_refresh_power(upkeep->packs, upkeep->second_ms / 10);

    CS_LOCKED(&upkeep->packs->lock);

    return !upkeep->stopping && pack_may_be_touched(upkeep->packs, packs_find(upkeep->packs, pack));
}
