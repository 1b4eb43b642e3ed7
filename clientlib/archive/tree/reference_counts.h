/* How much depends on each chunk. A file counts once for every chunk that it needs, bases included, and a
 * file with the same path and contents counts once however many snapshots have it. The counts live in the
 * cache. */
#pragma once

#include "clientlib/archive/state/archive.h"

/* Counts the files of a snapshot. Chunks that then lack copies are entered as due. */
int references_add(struct coldstore_archive *archive, const struct snapshot *snapshot,
                   struct cs_error *error);
/* The same for each snapshot that has not been counted. */
int references_catch_up(struct coldstore_archive *archive, struct cs_error *error);
/* Starts afresh, which is how snapshots that are gone stop counting. */
int references_recount(struct coldstore_archive *archive, struct cs_error *error);

/* 0 for a chunk that nothing depends on. */
unsigned references_copies_due(struct coldstore_archive *archive, uint64_t number);
