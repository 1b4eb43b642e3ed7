/* Finds the districts that a status has to visit. A district is quiet if it gives a status no problem, task
 * or advice, and only adds to its sums. Those are kept until something changes in it, or in a district that
 * its groups and volumes reach into. So a status costs what has changed, and what it shows. Pure. */
#pragma once

#include "master/api/views/health.h"

/* The caller clears it. */
struct status_scope survey_scope(const struct cluster *cluster, int64_t now_ms);

void health_assess(const struct cluster *cluster, int64_t now_ms, struct health *health);
