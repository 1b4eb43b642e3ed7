/* What each service has, and when it was last read through. Pure. docs/reference/api.md has the fields. */
#pragma once

#include "master/state/cluster.h"

#define USAGE_DOCUMENT "usage"
#define CHECKS_DOCUMENT "checks"

enum {
    USAGE_DAYS = 30 /* over which growth is measured */
};

/* `samples` are pairs of a time and the bytes that volumes had then, the oldest first. */
json_t *view_usage(const struct cluster *cluster, const json_t *samples, uint64_t now);
/* The samples with today's and without those that are too old, or NULL if none is due. */
json_t *usage_samples_next(const struct cluster *cluster, const json_t *samples, uint64_t now);

/* `checks` has, by service, what its client last reported of reading all of it. */
json_t *view_checks(const struct cluster *cluster, const json_t *checks);
