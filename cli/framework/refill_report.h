/* Says what a rescue of the records has found. */
#pragma once

#include "cli/framework/command.h"

/* `refill` is the reply of POST /v1/rescue/metadata, and `updates` whether there were old records. */
void refill_report_show(const struct invocation *call, const json_t *refill, bool updates);
