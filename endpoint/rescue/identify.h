/* Says whose disks some devices are, for `coldstore up`. */
#pragma once

#include <jansson.h>

/* "devices" has, for each, its "path", and either a "problem" and whether that is being "busy", or the
 * "name", "cluster" and "local_parity" of its label. Of all the disks together there are the "volumes", each
 * with "name", "service" and "encrypted", and the "code" of the widest group if there is one. */
json_t *identify_devices(const char *const *paths, size_t count);
