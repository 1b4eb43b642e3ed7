/* Which packs are worth emptying, closing or deleting now. It touches neither a disk nor the Master. */
#pragma once

#include "gateway/storage/traffic/packs.h"

struct compaction_plan {
    uint64_t *victims; /* closed packs, those with the least to move first */
    size_t victim_count;
    uint64_t drained;   /* an open log pack that should be closed; or 0 */
    bool has_garbage;   /* worth collecting, though its disks may be asleep */
    bool lacks_reserve; /* that puts have not waited for */
    bool is_urgent;     /* room is short, so it may wake disks */
};

/* It closes the row sets that are not worth keeping. */
void compaction_plan_make(struct packs *packs, struct compaction_plan *plan);
void compaction_plan_clear(struct compaction_plan *plan);
/* What deleted objects and old commits take up in all packs. */
uint64_t packs_garbage_bytes(struct packs *packs, uint64_t *volume_bytes);

/* These are called with the lock. */

/* Whether its commits have to be covered by a new checkpoint before it can go. */
bool pack_needs_checkpoint(const struct packs *packs, const struct pack *pack);
/* Whether work on it would wake no disk, or room is short. */
bool pack_may_be_touched(const struct packs *packs, const struct pack *pack);
