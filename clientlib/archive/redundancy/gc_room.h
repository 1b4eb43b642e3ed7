/* Keeps the room that a gc needs on a full cluster.
 *
 * A gc moves what is live in a volume before it deletes that, and so ends with more room than it had. It is
 * therefore enough that any one volume fits into the archive's room outside it: the unfilled ends of the
 * others, and *spare* volumes. Those are data volumes that the catalogue does not list, such as a killed put
 * leaves too. Nothing is written to them. They keep their space from everybody else until a gc deletes them.
 */
#pragma once

#include "clientlib/archive/state/archive.h"

/* Volumes that are `draining` count as gone. */
bool gc_room_suffices(const struct coldstore_archive *archive);
/* Makes spare volumes until it does. Fails with CS_FULL if the cluster has no room for them. */
int gc_room_keep(struct coldstore_archive *archive, struct cs_error *error);
