/* Decides which problems are news, and which have ended. Pure.
 *
 * An incident is a problem that has been announced. It is known by the problem's kind and subject, so it is
 * announced once however its sentences change. What merely follows from another problem is not announced. */
#pragma once

#include "master/api/views/health.h"

/* Starts zeroed, but for `delay_ms`. */
struct incidents {
    unsigned delay_ms; /* for which a problem must last, or stay away */
    json_t *open;      /* by "kind/subject": what was said of it. This is stored */
    json_t *since;     /* by the same key: since when the cluster has differed from `open` */
};

/* Returns NULL, or an object with the arrays "new" and "resolved", which `open` then includes. It takes note
 * of the disks whose loss is untold. */
json_t *incidents_observe(struct incidents *incidents, const struct cluster *cluster,
                          const struct health *health, int64_t now_ms);
void incidents_clear(struct incidents *incidents);
