/* The thread that writes checkpoints, and gives the room of deleted objects back to the cluster. It moves the
 * pieces that are left in a pack to the log, and deletes the pack once no reader has it. It waits for the
 * disks to spin anyway, unless room is short. */
#pragma once

#include "gateway/storage/upkeep/upkeep.h"

struct compactor *compactor_start(struct upkeep *upkeep, struct staging *staging, struct cs_error *error);
/* Once the upkeep is stopping. */
void compactor_stop(struct compactor *compactor);
void compactor_free(struct compactor *compactor);

/* For a put. On a cluster that is full or nearly so, it waits while compaction makes room, and refuses if
 * there is none then. */
int compactor_await_room(struct compactor *compactor, int64_t deadline_ms, struct object_error *error);
