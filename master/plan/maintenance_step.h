/* One change that the Master has decided on by itself, with the event that tells of it. Pure. */
#pragma once

#include "master/plan/allocation/allocate.h"

struct moment {
    int64_t ms;       /* monotonic */
    uint64_t seconds; /* since 1970 */
};

enum maintenance_kind {
    MAINTENANCE_NONE,
    MAINTENANCE_PUT_DISK,
    MAINTENANCE_PUT_GROUP,
    MAINTENANCE_PUT_GROUPS,
    MAINTENANCE_REMOVE_GROUP,
    MAINTENANCE_PUT_VOLUME,
    MAINTENANCE_BEGIN_MOVE, /* the groups, and then the volume */
    MAINTENANCE_PUT_LEASE,
    MAINTENANCE_NOTE_OUTAGE, /* it has begun or ended */
};

struct maintenance_step {
    enum maintenance_kind kind; /* says which of the rest are set */
    struct disk_record disk;
    struct disk_annotations disk_annotations;
    struct group_record group;
    struct group_annotations group_annotations;
    struct volume_record volume;
    struct lease_record lease;
    struct new_groups groups;
    struct district *district;
    const char *topic; /* these two make an event, unless this is NULL */
    char news[CS_PROBLEM_SIZE];
};

void maintenance_step_clear(struct maintenance_step *step);

/* These return the record, for the caller to change. The last raises its revision. */
struct disk_record *put_disk(struct maintenance_step *step, const struct disk *disk);
struct group_record *put_group(struct maintenance_step *step, const struct group *group);
struct group_record *put_next_revision(struct maintenance_step *step, const struct group *group);
/* Returns true. */
bool announce(struct maintenance_step *step, const char *topic, const char *format, ...) CS_PRINTF(3, 4);
