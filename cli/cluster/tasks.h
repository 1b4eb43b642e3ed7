/* How long work is worded. */
#pragma once

#include <jansson.h>

/* "40 s", "25 min", "3 h" or "12 days". The caller frees it. */
char *duration_text(long long seconds);
/* "rebuild of d3: 41% done, time left 3 h". The caller frees it. */
char *task_text(const json_t *task);
