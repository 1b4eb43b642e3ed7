/* What the commands that list volumes, disks and groups share: --limit and --after. */
#pragma once

#include "cli/framework/command.h"

extern const struct command_option listing_options[];

/* Returns the items that are asked for, which are also the command's document. `kind` is "disks" and so on.
 * If more follow, it says on standard error how to go on. */
const json_t *listing_get(struct invocation *call, const char *kind, struct cs_error *error);
