/* Picks the next change that the Master makes by itself, and the next scheduled scrub and verify. Pure. One
 * change is decided at a time, so any of them can be a Master's last. */
#pragma once

#include "master/plan/failover.h"

/* Returns whether anything is due. district_note_absences() comes first. */
bool maintenance_next(const struct cluster *cluster, struct district *district, struct moment now,
                      struct maintenance_step *step);

/* The record of a group that goes back to its older contents wherever the volume lacks writes. Returns false
 * if no group is left to do so. */
bool plan_acceptance(const struct cluster *cluster, const struct volume *volume,
                     struct maintenance_step *step);

/* The most overdue that can be checked now, or NULL. A host scrubs one disk at a time. */
struct group *group_due_for_verify(const struct cluster *cluster, const struct district_contents *contents,
                                   struct moment now);
struct disk *disk_due_for_scrub(const struct cluster *cluster, const struct district_contents *contents,
                                struct moment now);
