/* Watts and spinning disks over the last hour, day and month, in a fixed amount of memory. Pure. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "common/base/error.h"

enum {
    HISTORY_SPANS = 3,
    HISTORY_STEPS = 720, /* in each span */
    HISTORY_PART_STEPS = 24,
};

struct history_step {
    uint64_t start; /* seconds since 1970 */
    unsigned readings;
    double watts; /* these two are sums over the readings */
    double spinning;
};

/* Starts zeroed. */
struct sample_history {
    struct history_step steps[HISTORY_SPANS][HISTORY_STEPS];
    bool changed[HISTORY_SPANS][HISTORY_STEPS / HISTORY_PART_STEPS];
};

void history_add(struct sample_history *history, uint64_t time, double watts, double spinning);
/* The means of each step of the span ("hour", "day" or "month") up to `now`: see docs/reference/api.md. */
json_t *history_view(const struct sample_history *history, const char *span, uint64_t now,
                     struct cs_error *error);

/* It is stored in parts of a few steps each, so that little is written at a time. This gives those that have
 * got a reading since the last call, as documents by name. */
json_t *history_take_changes(struct sample_history *history);
/* Takes in every such document among these, where it knows more. */
void history_restore(struct sample_history *history, json_t *documents);
