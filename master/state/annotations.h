/* What the Master stores of a disk or a group beside its record. No host is told, so an annotation can change
 * without a new assignment, and without waking a disk. Times are in seconds since 1970. */
#pragma once

#include "common/records/group_record.h"

enum retirement {
    RETIREMENT_NONE,
    RETIREMENT_DECLINED, /* by the operator, so it is not proposed again */
    RETIREMENT_PROPOSED, /* it is copied off when it spins anyway */
    RETIREMENT_ORDERED,
};

/* NULL-terminated, in the order of the enum. */
extern const char *const retirement_names[];

struct scrub_outcome {
    uint64_t checked_bytes;
    uint64_t repaired_blocks;
    uint64_t lost_blocks;
};

struct disk_annotations {
    bool lapsed;             /* it is expired only for having been away, and may contribute again */
    uint64_t scrubbed;       /* when its last whole scrub ended, or it was added */
    struct cs_id scrub;      /* which that was, or zero */
    char home[CS_NAME_SIZE]; /* the host that a failover or a drain took it from, or empty */
    uint64_t added;
    char batch[CS_NAME_SIZE]; /* disks that were made together may fail together; or empty */
    unsigned milliwatts;      /* while it spins idle; 0 for the usual */
    enum retirement retirement;
    struct cs_id successor;     /* the disk that the operator has put in its place, or zero */
    struct scrub_outcome found; /* by the last whole scrub */
};

struct group_annotations {
    struct cs_id spare;      /* the disk that keeps room for any one of its members, or zero */
    uint64_t verified;       /* when it was last verified, or formed */
    bool inconsistent;       /* that left something wrong */
    unsigned most_hosts;     /* whose loss its members have ever been placed to survive */
    struct cs_id spreads_to; /* the disk of the last incoming member that was added for that, or zero */
};

/* A record and its annotations are stored as one object. */
json_t *annotated_disk_to_json(const struct disk_record *disk, const struct disk_annotations *annotations);
int annotated_disk_from_json(const json_t *json, struct disk_record *disk,
                             struct disk_annotations *annotations, struct cs_error *error);
json_t *annotated_group_to_json(const struct group_record *group,
                                const struct group_annotations *annotations);
int annotated_group_from_json(const json_t *json, struct group_record *group,
                              struct group_annotations *annotations, struct cs_error *error);
