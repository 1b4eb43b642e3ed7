/* The work that nobody asks for: what follows for the records of disks and groups, and for the schedules,
 * from the state and the time. Pure. One change is decided at a time, so any of them can be a Master's last.
 */
#pragma once

#include "master/failover.h"

struct moment {
    int64_t ms;       /* monotonic */
    uint64_t seconds; /* since 1970 */
};

enum upkeep_kind {
    UPKEEP_NONE,
    UPKEEP_PUT_DISK,
    UPKEEP_PUT_GROUP,
    UPKEEP_REMOVE_GROUP,
    UPKEEP_PUT_VOLUME,
};

struct upkeep {
    enum upkeep_kind kind; /* says which of the rest are set */
    struct disk_record disk;
    struct disk_notes disk_notes;
    struct group_record group;
    struct group_notes group_notes;
    struct volume_record volume;
    char news[CS_PROBLEM_SIZE]; /* for the log; may be empty */
};

/* Returns whether anything is due. cluster_note_absences() comes first. */
bool upkeep_next(const struct cluster *cluster, struct moment now, struct upkeep *upkeep);
void upkeep_clear(struct upkeep *upkeep);

/* The record of a group that goes back to its older contents wherever the volume lacks writes. Returns false
 * if no group is left to do so. */
bool upkeep_accept(const struct cluster *cluster, const struct volume *volume, struct upkeep *upkeep);

/* The most overdue that can be checked now, or NULL. A host scrubs one disk at a time. */
struct group *group_due_for_verify(const struct cluster *cluster, struct moment now);
struct disk *disk_due_for_scrub(const struct cluster *cluster, struct moment now);
