/* The status of volumes, from their exporters' reports and those of their groups and disks. Pure. */
#pragma once

#include "master/state/reach.h"
#include "master/state/status.h"

enum volume_state {
    VOLUME_STARTING,
    VOLUME_SERVING,
    VOLUME_OFFLINE,
    VOLUME_DAMAGED,
};

/* What initiators get now. */
uint64_t volume_exported_size(const struct volume *volume);
struct cs_ranges volume_unreadable(const struct cluster *cluster, const struct volume *volume);
/* Where reads wait instead of failing. It adds what they wait for. */
struct cs_ranges volume_unreachable(const struct cluster *cluster, const struct volume *volume,
                                    struct absentees *absentees);
/* Whether deferred writes to it are lost, or are on a disk that is out of service. */
bool volume_lacks_writes(const struct cluster *cluster, const struct volume *volume);
/* Whether it has a part on an old copy of a disk, which nobody has accepted yet; returns that disk. */
const struct disk *volume_old_copy(const struct cluster *cluster, const struct volume *volume);
enum volume_state volume_state_of(const struct cluster *cluster, const struct volume *volume);
/* Why its host cannot carry out the present revision, or NULL if it has not said so. */
const char *volume_problem(const struct cluster *cluster, const struct volume *volume);
/* One of its disks that is not online, and that parity cannot make up for, or NULL. */
const struct disk *volume_missing_disk(const struct cluster *cluster, const struct volume *volume);
