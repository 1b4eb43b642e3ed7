/* The condition of the whole cluster, and what a person should do about it. Pure. */
#pragma once

#include "master/api/views/assessment.h"

/* It visits only the scope, and takes the rest from that. */
void health_assess_within(const struct cluster *cluster, const struct status_scope *scope, int64_t now_ms,
                          struct health *health);
/* Of what is in the scope alone. */
void health_assess_parts(const struct cluster *cluster, const struct status_scope *scope, int64_t now_ms,
                         struct health *health);
void health_clear(struct health *health);
