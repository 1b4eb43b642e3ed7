/* When a disk is given up, and where its members go. Pure. */
#pragma once

#include "master/sketch.h"

/* Notes which disks are away, and which have been for `rebuild_delay`. Of a host that has not reported,
 * nothing is assumed until it has had the time to since `began_ms`. */
void cluster_note_absences(struct cluster *cluster, int64_t began_ms, int64_t now_ms);

/* Fails with CS_BUSY if giving up the disk would lose data. */
int disk_check_dispensable(const struct disk *disk, struct cs_error *error);

struct replacement {
    const struct group *group; /* NULL if there is none */
    unsigned member;
    const struct disk *disk;
    uint64_t start;
};

/* For the most exposed group that has a failed, stale member, and room for a new one. */
struct replacement next_replacement(const struct sketch *sketch);

/* Counts of groups. */
struct rebuild_progress {
    size_t recovering;
    uint64_t done_segments;
    uint64_t total_segments;
    size_t waiting_for_room;
    size_t waiting_for_delay;
    uint64_t starts_in; /* seconds */
};

struct rebuild_progress rebuild_progress_of(const struct cluster *cluster);
