/* Makes the cache agree with the volumes at the start of a command.
 *
 * A writer names its last head in the lease's note. So as long as writers end in good order, a reader learns
 * from the Master alone that its cache is current, and wakes no disk. A writer always reads the heads. The
 * cache replaces the catalogue only where the volumes have none that can be read. */
#pragma once

#include "clientlib/archive/catalogue/commit.h"

enum access {
    ACCESS_READ,
    ACCESS_RESTORE, /* may wake a disk to confirm the cache, and makes do with the cache if it must */
    ACCESS_ADD,     /* with the lease, as are the rest. An append-only token can do no more than this */
    ACCESS_WRITE,   /* what a command with the lease does not commit is dropped */
    ACCESS_CREATE,  /* for an archive that must not exist yet */
    ACCESS_REPAIR,  /* replaces a destroyed catalogue by a current cache, with every chunk marked as lost */
    ACCESS_ACCEPT,  /* the same with whatever is left, on the volumes or else in the cache */
};

/* These leave a transaction of the cache open, and the lease as it was before in `archive->lease`. */
int begin_reading(struct catalogue_writer *writer, enum access access, struct cs_error *error);
int begin_writing(struct catalogue_writer *writer, enum access access, struct cs_error *error);

/* Whether one has had the lease since `before`. It may have replaced the volumes that a reader has just
 * tried. */
bool writer_has_been_at_work(struct coldstore_archive *archive, const struct service_lease *before);
