/* What is due in a unit's fabric. Pure.
 *
 * A move is made in the records first, so that one host lets go of the disk and the other expects it. The
 * switches are then made to follow the records, and where they cannot be, the records follow the switches. So
 * whatever a Master leaves half done, the next one finishes. */
#pragma once

#include "master/state/cluster.h"

enum {
    RELEASE_WAIT_MS = 10000, /* for a host that is up to let go of a disk */
};

struct disk_change {
    struct disk_record record;
    struct disk_annotations annotations;
};

struct disk_changes {
    struct disk_change *items;
    size_t count;
};

void disk_changes_clear(struct disk_changes *changes);

/* The disk that is recorded in a bay. Of several, one that is not expired. */
struct disk *disk_in_bay(const struct index *disks, const char *bay);

/* Whether it has no disk on record, or only one that has expired and is gone. */
bool bay_is_vacant(const struct index *disks, const struct bay_report *bay);
/* False for a bay that is empty with good reason: it has no disk on record, or one that was to be pulled. */
bool fault_matters(const struct index *disks, const struct part_fault *fault);

enum switching_step {
    SWITCHING_DONE,
    SWITCHING_WAITS,  /* for a Controller, or for a host to report or to let go */
    SWITCHING_FOLLOW, /* a disk is recorded on a host that will not take it */
    SWITCHING_TURN,
    SWITCHING_SPREAD, /* a disk is cut off, and nobody has looked for another way yet */
};

enum switching_step switching_due(const struct cluster *cluster, const struct unit *unit, int64_t now_ms);

/* The rest need unit_view(). */

/* The moves that make the switches follow the records and the plan. */
struct bay_moves switching_moves(const struct cluster *cluster, const struct unit *unit,
                                 const struct unit_report *view);
/* The records after these moves. A disk that leaves a lost or drained host remembers it as its home. */
struct disk_changes switching_record(const struct cluster *cluster, const struct unit *unit,
                                     const struct bay_moves *moves);
/* The records as the switches stand: of all disks, or of those whose host is lost or drained. */
struct disk_changes switching_follow(const struct cluster *cluster, const struct unit *unit,
                                     const struct unit_report *view, bool all);

/* Changes whenever spreading might give another result. Never 0. */
uint64_t switching_situation(const struct cluster *cluster, const struct unit *unit,
                             const struct unit_report *view);

/* Tells the hosts which disks not to wait for. Returns whether that has changed. */
bool cluster_note_cut_offs(struct cluster *cluster, const struct unit *unit, int64_t now_ms);
