/* What a Master does so that it can be watched: it records the watts, the use of space and the pace of long
 * work, and runs the alert hook. */
#pragma once

#include "master/console/alerts.h"
#include "master/console/history.h"
#include "master/control/term.h"

/* Starts zeroed, but for its lock. */
struct monitor {
    struct term *term; /* these two change only between terms */
    struct cs_id_text cluster;

    pthread_mutex_t lock; /* guards the rest, and is never held with another */
    struct sample_history history;
    struct alerts alerts;
    uint64_t failures;
};

void monitor_clear(struct monitor *monitor);

/* Starts its threads for a term. Those of the term before must have been joined. */
int monitor_start(struct monitor *monitor, struct term *term, struct cs_error *error);

/* During a term, with no lock. Stores the newest watts for a successor, which also happens by itself. */
void monitor_store_history(struct monitor *monitor);

json_t *monitor_view_watts(struct monitor *monitor, const char *span, struct cs_error *error);
/* "waiting": the alerts that the hook has yet to take; "failures": its failed runs. */
json_t *monitor_view_hook(struct monitor *monitor);
