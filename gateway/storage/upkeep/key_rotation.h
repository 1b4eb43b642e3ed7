/* Destroys the keys of deleted buckets. Old commits still hold them, sealed by the store's key. So a new key
 * volume comes to seal the keys that remain, and the former one is deleted. */
#pragma once

#include "gateway/storage/upkeep/upkeep.h"

/* It begins zeroed. */
struct key_rotation {
    uint64_t alone;   /* the key volume that was last seen to have no predecessor */
    uint64_t awaited; /* the one for which the disks were last looked at */
    int64_t not_before_ms;
};

/* Does what is due, if the log's disks spin. Only the thread that writes checkpoints may call it. */
void key_rotation_tend(struct key_rotation *rotation, struct upkeep *upkeep);
