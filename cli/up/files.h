/* The files that the daemons and the clients of a cluster run from. */
#pragma once

#include "cli/up/description.h"
#include "common/secret.h"

/* Writes those that are missing. In the others it brings the addresses up to date, and keeps whatever else
 * an operator has changed. */
int files_write(const struct description *description, struct cs_secret *secret, struct cs_error *error);
