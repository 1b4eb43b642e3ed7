/* What an archive lacks, and how the cluster can make it again without the password. Pure. */
#pragma once

#include "master/plan/seals.h"

/* The name, within its archive, of the volume that a repair fills. */
#define REPAIR_VOLUME "repair"

struct archive_condition {
    uint64_t short_bytes;          /* lack a copy, and have another */
    uint64_t lost_bytes;           /* have none */
    uint64_t doubtful_bytes;       /* have theirs only on volumes that are damaged in part */
    size_t short_logs;             /* copies of the catalogue or an appendix that are out of service */
    bool lacks_log;                /* every copy of one has been deleted */
    bool unknown_deletion;         /* nobody has said what a deleted volume held */
    struct archive_volume lacking; /* one of the volumes that are at fault, or none */
};

struct archive_condition archive_condition_of(const struct cluster *cluster, const struct archive *archive);
/* Whether all that is needed of a volume of an archive is known to be on other volumes too. */
bool archive_can_spare(const struct cluster *cluster, const struct volume *volume);

enum repair_kind {
    REPAIR_NONE,
    REPAIR_COPY,      /* fill a new volume, and put it in the place of `name` */
    REPAIR_DISCARD,   /* delete the volume `former`, which was set aside or is left from a repair */
    REPAIR_TAKE_BACK, /* `former` was set aside, and takes the place of `name` again */
};

struct repair {
    enum repair_kind kind;
    struct archive_volume volume;
    char name[CS_NAME_SIZE];
    const struct volume *former;    /* NULL for a copy of one that was deleted */
    struct volume_record record;    /* for REPAIR_COPY: that of the new volume */
    struct new_groups groups;       /* to be stored before it */
    char obstacle[CS_PROBLEM_SIZE]; /* with REPAIR_NONE: why something that is due cannot be done, or empty */
};

/* The next that is due. */
void archive_plan_repair(const struct cluster *cluster, const struct archive *archive, uint64_t now,
                         struct repair *repair);
void repair_clear(struct repair *repair);

/* The records, to be stored together and in this order, by which `successor` becomes the volume `name`. That
 * one is deleted, or with `set_aside` only renamed. */
void archive_plan_replacement(const struct cluster *cluster, const struct volume *successor, const char *name,
                              bool set_aside, struct volume_records *next);
