/* The condition of the whole cluster, and what a person should do about it. Pure. */
#pragma once

#include "master/api/views/assessment.h"

void health_assess(const struct cluster *cluster, int64_t now_ms, struct health *health);
void health_clear(struct health *health);
