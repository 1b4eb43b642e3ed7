/* Runs one command on an archive, with a cache that agrees with the volumes.
 *
 * A writer leaves the serial of its last head in the lease's note. So as long as writers end in good order, a
 * reader learns from the Master alone that its cache is current, and wakes no disk. */
#pragma once

#include "clientlib/archive/archive.h"

enum access {
    ACCESS_READ,
    ACCESS_WRITE,  /* with the lease; what the command does not commit is dropped */
    ACCESS_CREATE, /* the same, for an archive that must not exist yet */
};

typedef int session_fn(struct coldstore_archive *archive, void *request, struct cs_error *error);

/* If the cache turns out to be damaged before the command is `irreversible`, it is run again on a new one. */
int session_run(struct coldstore_archive *archive, enum access access, session_fn *command, void *request,
                struct cs_error *error);
/* The same, and returns the command's report for coldstore_free(). */
struct coldstore_archive_report *session_report(struct coldstore_archive *archive, enum access access,
                                                session_fn *command, void *request, struct cs_error *error);
