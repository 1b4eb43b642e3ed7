/* Runs one command on an archive, with a cache that agrees with the volumes. */
#pragma once

#include "clientlib/archive/catalogue/synchronize.h"
#include "clientlib/archive/packs/damage.h"

/* What one command has beside the archive. A long command commits several times. */
struct transaction {
    struct coldstore_archive *archive;
    struct packer packer;
    struct damage damage;
    struct catalogue_writer writer;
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
/* The same as ACCESS_RESTORE for one snapshot. If the catalogue fails it and the snapshot is locked, it takes
 * the locked view instead. */
struct coldstore_archive_report *transaction_restore(struct coldstore_archive *archive, const char *snapshot,
                                                     transaction_fn *command, void *request,
                                                     struct cs_error *error);
