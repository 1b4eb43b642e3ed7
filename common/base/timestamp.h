/* Moments and spans of time as people type them. */
#pragma once

#include <stdint.h>

#include "common/base/error.h"

/* Reads ISO 8601 into seconds since 1970: "2026-12-25", "2026-12-25T03:00:00Z" or "2026-12-25 04:00+01:00".
 * Without a zone it is in UTC. A fraction of a second is dropped. */
int cs_timestamp_parse(const char *text, int64_t *seconds, struct cs_error *error);
/* Gives "90d" in seconds, or 0 for what is no span. The units are s, m, h, d, w and y. */
int64_t cs_span_parse(const char *text);
