/* The thread that works off the backlog of one bucket.
 *
 * To take a key out of the backlog is a commit, so that waits until the log's disks spin anyway. Meanwhile
 * only the sender knows that the key was sent. Its successor finds that out from the other server. */
#pragma once

#include "gateway/mirror/target.h"

struct mirror_lag {
    uint64_t objects; /* keys that the other server lacks, or should no longer have */
    uint64_t bytes;
    int64_t since_ms;  /* of the oldest such change, or 0 */
    char problem[512]; /* the latest failure, while a key that has failed is not sent; or empty */
};

/* It takes the target, also if it fails. */
struct sender *sender_start(struct object_store *store, uint64_t bucket, struct target *target,
                            struct cs_error *error);
/* Breaks off what is being sent, but waits for a disk that is spinning up. */
void sender_stop(struct sender *sender);

/* Goes through the backlog as it is now, on flash. */
int sender_measure(struct sender *sender, struct mirror_lag *lag, struct cs_error *error);
