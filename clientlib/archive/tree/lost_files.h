/* Which files cannot be restored, by what is known without reading anything. */
#pragma once

#include "clientlib/archive/state/archive.h"
#include "clientlib/archive/tree/chunk_set.h"

/* The chunks that are marked as lost or have no copy in service, with those that are built on them. */
struct chunk_set lost_chunks(struct coldstore_archive *archive);

struct loss {
    uint64_t files; /* once for each snapshot that has them */
    uint64_t bytes;
};

/* Adds up the files of a snapshot that need any of `lost`. With `tell`, each is also a problem. */
int lost_files_of(struct coldstore_archive *archive, const struct snapshot *snapshot,
                  const struct chunk_set *lost, bool tell, struct loss *loss, struct cs_error *error);
/* The same for all snapshots. */
int lost_files(struct coldstore_archive *archive, const struct chunk_set *lost, bool tell, struct loss *loss,
               struct cs_error *error);
