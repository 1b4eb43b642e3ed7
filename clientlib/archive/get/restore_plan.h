/* Which entries a restore takes, and from which disks. It reads only the cache. */
#pragma once

#include "clientlib/archive/base/path_set.h"
#include "clientlib/archive/tree/chunk_set.h"
#include "clientlib/archive/tree/tree.h"

/* A disk, with all that is read from it. */
struct planned_disk {
    const struct volume *volume; /* one of those on it */
    uint64_t bytes;
    bool streams; /* it is read while the files are written, and not into a spool before */
};

struct restore_plan {
    struct buffer record; /* that `snapshot` borrows from */
    struct snapshot snapshot;
    struct path_set paths; /* or none, for all */

    uint64_t files;
    uint64_t regular_files;
    uint64_t bytes;
    struct chunk_set chunks;    /* bases included */
    struct planned_disk *disks; /* the one with the most bytes is last */
    size_t disk_count;
    uint64_t missing_bytes;
};

/* `paths` may be NULL. It marks the volumes that are to be read as `planned`. */
int restore_plan_make(struct coldstore_archive *archive, const char *snapshot, const char *const *paths,
                      struct restore_plan *plan, struct cs_error *error);
void restore_plan_clear(struct restore_plan *plan);

/* Chooses the disks that stream: the one with the most bytes, and as many whole row sets as the budget
 * allows. */
void restore_plan_choose_streams(struct coldstore_archive *archive, struct restore_plan *plan);
bool restore_plan_streams(const struct restore_plan *plan, const struct volume *volume);

/* The directories above a chosen path are taken too. */
bool restore_plan_takes(const struct restore_plan *plan, const struct tree_reader *tree);
/* The volume that the chunk is best read from, or NULL. */
struct volume *restore_plan_source(const struct volume_set *volumes, const struct chunk *chunk);
bool planned_disk_has(const struct planned_disk *disk, const struct volume *volume);
