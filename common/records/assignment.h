/* What the Master wants of one host: PUT /v1/assignment on its endpoint, answered with a host_report.
 *
 * An assignment is complete, so sending it again, or only the latest, is always enough. Being left out
 * stops a volume's export and closes a disk, and never erases data: only `deleting` does.
 *
 * PATCH /v1/assignment takes only what has changed (assignment_change.h).
 *
 * PUT /v1/hold takes the same. The host then only opens its disks and compares them with it. */
#pragma once

#include "common/config/config.h"
#include "common/records/group_record.h"
#include "common/records/lineage.h"
#include "common/records/spin.h"

/* Orders are ordered by epoch, then by serial. An endpoint refuses an older one with CS_STALE. */
struct order_stamp {
    uint64_t epoch;  /* of the Master */
    uint64_t serial; /* rises within the epoch whenever the host's assignment changes */
};

/* In a message the stamp is the fields "epoch" and "serial". */
void order_stamp_read(struct cs_fields *fields, struct order_stamp *stamp);

/* Another host, and those of its disks that the assignment's groups and volumes use. */
struct peer {
    char name[CS_NAME_SIZE];
    char address[CS_ADDRESS_SIZE];
    struct cs_id *disks;
    size_t disk_count;
};

struct assignment {
    struct order_stamp stamp;
    char host[CS_NAME_SIZE]; /* that it is for; a Master of version 0.1 leaves it out */
    uint64_t base;           /* 0 if it is whole; else the serial of the one that it changes, */
    struct cs_id *dropped;   /* and what is gone since */
    size_t dropped_count;
    bool may_postpone; /* the Master heeds `postponed` in the host's report */
    struct lineage lineage;
    struct disk_record *disks;
    size_t disk_count;
    struct cs_id
        *cut_off; /* those of them that the fabric cannot bring, so that nothing should wait for them */
    size_t cut_off_count;
    /* Those that the host exports, and those in the groups that it coordinates. And those that have an extent
     * on a disk here, or in a slot whose data member, or one of whose parities, is: such a disk keeps the
     * record. */
    struct volume_record *volumes;
    size_t volume_count;
    /* Of the encrypted volumes that the host exports, as far as the Master can unseal them. */
    struct unsealed_key *keys;
    size_t key_count;
    /* Those that the host coordinates, those with a member on it, and those that any of `volumes` uses. */
    struct group_record *groups;
    size_t group_count;
    /* The coordinators of `groups`, and the hosts of their members and of the volumes' disks. */
    struct peer *peers;
    size_t peer_count;
    unsigned parity_lag_ms; /* how long a deferred write may wait for parity */
    bool staggered_rebuild; /* fold in one source disk at a time */
    struct spin_policy spin;
    unsigned disk_format; /* the highest that every host on record reads, and so that a disk may take */
};

/* The field "disk_format". It is left out for the first format, since version 0.1 does not know it. */
void disk_format_write(unsigned format, json_t *object);
void disk_format_read(struct cs_fields *fields, unsigned *format);

json_t *assignment_to_json(const struct assignment *assignment);
int assignment_from_json(const json_t *json, struct assignment *assignment, struct cs_error *error);
void assignment_clear(struct assignment *assignment);
