/* A Master's records and decisions over real stores, with hosts that have no flash. The claims, the marks and
 * the comparison are the endpoint's own. A group keeps only its records on the disks, and has no parity. */
#pragma once

#include "endpoint/group/member/claims.h"
#include "master/plan/rescue.h"
#include "tests/unit/support/master_fleet.h"
#include "tests/unit/support/memory_disk.h"

enum {
    RIG_HOSTS = 2,
    RIG_DISKS = 5,
    RIG_SEGMENTS = 40,
};

struct rigged_disk {
    struct cs_id id;
    struct memory_disk *memory;
    struct store *store;
    struct disk_marks marks;
    struct claims claims;
    bool away;
    bool admitted;
};

struct records_rig {
    struct fleet fleet;
    struct rigged_disk disks[RIG_DISKS];
    uint64_t counted_serial; /* of the cluster, at the last change of its lineage */
    bool trusting;           /* disks are used without a comparison */
    bool unmarked;           /* as in version 0.1: the records have no lineage, and the disks no marks */
};

void records_rig_init(struct records_rig *rig, bool unmarked);
void records_rig_clear(struct records_rig *rig);

struct cluster records_copy(const struct cluster *records);
/* Restarts everything on a copy of these records, which may be the present ones. */
void records_rig_restart(struct records_rig *rig, const struct cluster *records);
/* Runs one host, or for RIG_HOSTS the Master. Returns whether the Master had anything to do. */
bool records_rig_act(struct records_rig *rig, size_t actor);
/* Runs the hosts and the Master until nothing is left to do. */
void records_rig_settle(struct records_rig *rig);
/* What the disks that are not away would make of `former`. It changes nothing. */
struct rescue_plan records_rig_plan_rescue(struct records_rig *rig, const struct cluster *former);
/* As `rescue metadata` does, from the disks that are not away. */
void records_rig_rescue(struct records_rig *rig);

struct rigged_disk *records_rig_disk(struct records_rig *rig, const struct cs_id *id);
/* Whether the disk keeps the record of that group. */
bool rigged_disk_is_member(const struct rigged_disk *disk, const struct cs_id *group);
/* Rises whenever any disk is changed. */
uint64_t records_rig_commits(const struct records_rig *rig);
