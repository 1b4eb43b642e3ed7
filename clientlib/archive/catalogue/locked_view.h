/* The catalogue as it was when a snapshot was locked.
 *
 * A token with full rights can write any head, and any record after the last. It cannot change the front head
 * or the sealed log of a generation that is locked. So this reads only those, from the start, and stops at
 * the lock. */
#pragma once

#include "clientlib/archive/state/archive.h"

/* Fills an empty temporary cache, within a transaction. Without `wanted` it has all locked snapshots, but is
 * only good for listing them. Fails with CS_NOT_FOUND if there is no such lock. */
int locked_view_read(struct coldstore_archive *archive, const char *wanted, struct cs_error *error);
