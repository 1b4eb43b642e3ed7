/* Runs one command on an archive, with a cache that agrees with the volumes.
 *
 * A writer names its last head in the lease's note. So as long as writers end in good order, a reader learns
 * from the Master alone that its cache is current, and wakes no disk. A writer always reads the heads. The
 * cache replaces the catalogue only where the volumes have none that can be read. */
#pragma once

#include "clientlib/archive/catalogue/commit.h"
#include "clientlib/archive/packs/damage.h"

/* What one command has beside the archive. A long command commits several times. */
struct transaction {
    struct coldstore_archive *archive;
    struct packer packer;
    struct damage damage;
    struct catalogue_writer writer;
};

enum access {
    ACCESS_READ,
    ACCESS_RESTORE, /* may wake a disk to confirm the cache, and makes do with the cache if it must */
    ACCESS_WRITE,   /* with the lease, as are the rest; what the command does not commit is dropped */
    ACCESS_CREATE,  /* for an archive that must not exist yet */
    ACCESS_REPAIR,  /* replaces a destroyed catalogue by a current cache, with every chunk marked as lost */
    ACCESS_ACCEPT,  /* the same with whatever is left, on the volumes or else in the cache */
};

typedef int transaction_fn(struct transaction *transaction, void *request, struct cs_error *error);

/* If the cache turns out to be damaged, full or read-only before the command is `irreversible`, it is run
 * again on a new one. */
int transaction_run(struct coldstore_archive *archive, enum access access, transaction_fn *command,
                    void *request, struct cs_error *error);
/* The same, and returns the command's report for coldstore_free(). */
struct coldstore_archive_report *transaction_report(struct coldstore_archive *archive, enum access access,
                                                    transaction_fn *command, void *request,
                                                    struct cs_error *error);
