/* Brings a cluster back from its disks, in a new directory. */
#pragma once

#include "cli/framework/command.h"
#include "cli/up/description.h"
#include "common/rpc/client.h"

/* Looks at the devices of a cluster that is about to be made. If they are an existing cluster's, it says
 * whose, and unless --recover was given it asks. Returns 1 with the description changed to that cluster's, 0
 * if they are nobody's, or -1. `key_file` is that of --encrypt, or empty. */
int recovery_offer(struct invocation *call, const char *key_file, struct description *description,
                   struct cs_error *error);

/* Makes the records from the disks, and says what was found. Returns the Master's reply. */
json_t *recovery_refill(const struct invocation *call, struct master_link *link, struct cs_error *error);
