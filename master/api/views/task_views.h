/* The long work that is under way, as it follows from the records and the reports. Pure. */
#pragma once

#include "master/state/district.h"

/* Measures how fast it goes, for which it is to be called about once a second. */
void tasks_measure(struct cluster *cluster, int64_t now_ms);
/* An array of `most` at most: see docs/reference/api.md. */
json_t *view_tasks(const struct cluster *cluster, const struct status_scope *scope, size_t most);
