/* Which volumes a disk holds, by its own account: its catalog has the record of each.
 *
 * An extent is served only if the disk claims it for that volume. So a disk that does not have what the
 * Master expects gives errors, not zeros or another volume's bytes, and a disk can be read with no Master. */
#pragma once

#include "common/records/records.h"
#include "endpoint/group/member/disk_marks.h"

struct claims {
    struct disk_marks *marks; /* of the same disk, which are stamped before any change */
    struct volume_record *volumes;
    size_t count;
    bool purge_is_due; /* a sealed key has left the catalog, and copies of it may remain on the disk */
};

/* Loads the marks too. */
int claims_load(struct claims *claims, struct disk_marks *marks, struct store *store, struct cs_error *error);
void claims_clear(struct claims *claims);

/* NULL if the disk has no record of it. */
const struct volume_record *claims_find(const struct claims *claims, const struct cs_id *volume);
/* Whether the disk has this extent of the volume, cleared and confirmed. */
bool claims_serve(const struct claims *claims, const struct cs_id *volume, const struct extent *extent);

/* Brings the disk's record of a volume up to date, in one commit: clears the fresh extents, releases what has
 * been moved away, or releases all of them if the volume is being deleted. With `describe` the disk keeps the
 * record even though no extent lies directly on it. It does nothing if the disk's record is newer. */
int claims_update(struct claims *claims, struct store *store, const struct volume_record *volume,
                  bool describe, struct cs_error *error);

/* Whether claims_update() would change the disk's record. */
bool claims_need_update(const struct claims *claims, struct store *store, const struct volume_record *volume,
                        bool describe);

/* Whether it would do so with `describe`, and change nothing else. */
bool claims_need_description(const struct claims *claims, struct store *store,
                             const struct volume_record *volume);
/* Updates several such records in one commit. */
int claims_describe(struct claims *claims, struct store *store, const struct volume_record *const *volumes,
                    size_t count, struct cs_error *error);

/* Drops the records that only describe a volume, unless it is one of these. They must be all that a Master
 * has for the disk, and the disk must have passed check_disk_against_assignment(). */
int claims_prune(struct claims *claims, struct store *store, const struct volume_record *volumes,
                 size_t count, struct cs_error *error);
bool claims_need_pruning(const struct claims *claims, struct store *store,
                         const struct volume_record *volumes, size_t count);

/* Overwrites those copies. Until it has succeeded, the disk itself remembers that it is due. */
int claims_purge(struct claims *claims, struct store *store, struct cs_error *error);
