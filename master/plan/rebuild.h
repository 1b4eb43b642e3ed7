/* When a disk is given up, and how far rebuilds are. Pure. */
#pragma once

#include "master/plan/maintenance_step.h"

/* Notes which disks are away, which have been for `rebuild_delay`, and which are held. Of a host that has not
 * reported, nothing is assumed until it has had the time to since `began_ms`. */
void district_note_absences(const struct cluster *cluster, const struct district *district, int64_t began_ms,
                            int64_t now_ms);

static inline bool disk_is_overdue(const struct disk *disk)
{
    return disk->away && disk->patience_ms == 0;
}

/* The step that marks members as failed, which starts their rebuild, or as back. False if none is due. */
bool mark_failed_members(const struct group *group, struct maintenance_step *step);

/* Fails with CS_BUSY if giving up the disk would lose data. */
int disk_check_dispensable(const struct disk *disk, struct cs_error *error);

/* Counts of groups. One that has too few members left to be rebuilt from counts only if it is held. */
struct rebuild_progress {
    size_t recovering;
    uint64_t done_segments;
    uint64_t total_segments;
    size_t held; /* by an outage */
    size_t waiting_for_room;
    size_t waiting_for_delay;
    uint64_t starts_in; /* seconds */
};

struct rebuild_progress rebuild_progress_of(const struct cluster *cluster, const struct index *districts);
