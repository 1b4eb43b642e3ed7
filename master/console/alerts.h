/* Which changes of the status the alert hook is told of, and when. Pure. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    ALERTS_KEPT = 16, /* that wait for the hook; a further one pushes the oldest out */
    ALERT_RETRY_LEAST_MS = 1000,
    ALERT_RETRY_MOST_MS = 300000,
};

/* Starts zeroed, but for `cluster` and `delay_ms`. */
struct alerts {
    const char *cluster;
    unsigned delay_ms; /* for which the status must differ from the last alert */

    json_t *last; /* that was raised, or NULL */
    bool differs;
    int64_t differs_ms; /* since when */
    json_t *queue;
    int64_t pause_ms; /* after the latest failure, or 0 */
    int64_t retry_ms;
};

/* Looks at a status, and may raise an alert. `time` is in seconds since 1970. */
void alerts_observe(struct alerts *alerts, const json_t *status, int64_t now_ms, uint64_t time);
/* A copy of the alert that the hook should get now, or NULL. */
json_t *alerts_next(const struct alerts *alerts, int64_t now_ms);
void alerts_note_outcome(struct alerts *alerts, const json_t *alert, bool delivered, int64_t now_ms);
void alerts_clear(struct alerts *alerts);
