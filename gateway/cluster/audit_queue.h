/* Takes the changes of buckets to the Master's audit log, without holding up a request while there is no
 * Master. */
#pragma once

#include "common/records/bucket_change.h"
#include "gateway/cluster/config.h"

enum {
    AUDIT_QUEUE_MAX = 4096 /* a further change is only logged */
};

struct audit_queue *audit_queue_start(const struct gateway_config *config, struct cs_error *error);
/* Any thread may call it. */
void audit_queue_add(struct audit_queue *queue, const struct bucket_change *change);
/* Sends what is left if a Master answers. NULL is fine. */
void audit_queue_stop(struct audit_queue *queue);
