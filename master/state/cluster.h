/* All that the active Master knows: the records, as they stand in ZooKeeper, and the status of each, which
 * lives only here. There is no I/O, clock or lock in this; struct term has those. */
#pragma once

#include "common/records/archive_record.h"
#include "common/records/assignment_change.h"
#include "common/records/mirror.h"
#include "common/rpc/caller.h"
#include "master/config/policy.h"
#include "master/state/annotations.h"
#include "master/state/gateway_table.h"
#include "master/state/host_record.h"
#include "master/state/index.h"
#include "master/state/lease.h"
#include "master/state/schedule.h"
#include "master/state/space.h"
#include "master/state/unit.h"

struct district;

struct disk_counts {
    size_t present; /* all but those that are gone */
    size_t online;
};

struct host {
    struct host_record record;
    struct district *district;
    struct index disks;   /* by name */
    struct index volumes; /* by id; with those that are being deleted */
    struct index groups;  /* that it coordinates */
    uint64_t serial;      /* of its assignment: the number of the last change to that */

    bool up;
    bool present;     /* its ephemeral znode exists */
    bool reported;    /* to this Master, in this epoch */
    int64_t heard_ms; /* when */
    int64_t up_ms;    /* since when its endpoint has been up */
    bool lost;        /* it is not up, and the fault is not likely to be the Master's own */
    bool was_lost;    /* in this term, and it has not been restored since */
    int64_t out_ms;   /* when it was last lost or drained */
    bool hurried;     /* its disks are switched away without waiting for it to release them */
    struct host_report report;
    struct cs_id former_incarnation;
    struct cs_id beat_incarnation; /* these two are of its last heartbeat */
    uint64_t beat_number;
    struct cs_certificate certificate; /* that it showed then */
    struct token_digest settings;      /* of its copy of them; empty if it keeps none */
    bool settings_stored;              /* on its flash, and on its disks that spin */
    struct disk_counts surveyed;       /* when its district was last surveyed */

    bool reconciling; /* a thread of the reconciler has it */
    bool steps_due;   /* its report moves one of its volumes on */
    int64_t push_ms;  /* no assignment is sent before then */
    char push_problem[CS_PROBLEM_SIZE];
    struct assignment_digest taken; /* the last assignment, if it has answered that */
};

struct disk {
    struct disk_record record;
    struct disk_annotations annotations;
    struct host *host;
    uint64_t serial; /* of the hosts' first assignments with this record */
    struct space space;
    struct index groups;              /* with a member on it */
    struct index incoming_groups;     /* the groups that have an incoming member on it */
    struct index covered;             /* and those whose annotations name it as their spare */
    struct index volumes;             /* local ones with an extent on it, by id */
    const struct disk_report *report; /* in the host's latest report, or NULL */
    bool cut_off;                     /* the fabric cannot bring it to any host */
    char hub[CS_NAME_SIZE];           /* the nearest above its bay, if that is known */
    bool unpowered;                   /* its bay's relay is open */
    struct motor motor;
    bool arriving;        /* it has been given to its host, which has not had it online since */
    bool was_online;      /* on this host, since its endpoint started */
    bool switched;        /* to another host, since `steady_ms` was set */
    int64_t steady_ms;    /* until then it may well be switched back; 0 once that time has passed */
    bool away;            /* it is missing, or its host is down */
    bool held;            /* with so many others that it is not given up */
    int64_t left_ms;      /* since when it is away */
    int64_t due_ms;       /* if so: when it is given up */
    uint64_t patience_ms; /* and how long that was to go, when it was last seen to be away */
    int64_t scrub_ms;     /* no scheduled scrub is ordered before then */
    uint64_t written;     /* the most that any report has said */
    int64_t written_ms;   /* which is not stored again before then */
    bool loss_is_untold;  /* it was given up while it was away, and the notifier has yet to see that */
    struct pace paces[TASK_KINDS];
};

struct group {
    struct group_record record;
    struct group_annotations annotations;
    struct host *host;                     /* of the coordinator */
    struct disk *disks[GROUP_MEMBERS_MAX]; /* of the members */
    struct disk *incoming;                 /* or NULL */
    struct space slots[GROUP_SLOTS_MAX];
    struct index volumes;              /* with an extent in it, by id; with those that are being deleted */
    uint64_t serial;                   /* of the hosts' first assignments with this revision */
    const struct group_report *report; /* in the coordinator's latest report, or NULL */
    int64_t verify_ms;                 /* no scheduled verify is ordered before then */
    int64_t floors_ms;                 /* and its floors are not raised */
};

/* Why its last move was given up. */
struct move_setback {
    char problem[CS_PROBLEM_SIZE]; /* or empty */
    unsigned count;                /* in a row */
    int64_t retry_ms;              /* no move begins before then */
    struct cs_ranges *damage;      /* bytes that a copy could not read, and no report shows; or NULL */
    int64_t damage_ms;             /* until then they are passed over */
};

struct volume {
    struct volume_record record;
    struct host *host;
    uint64_t serial;                    /* of the hosts' first assignments with this revision */
    const struct volume_report *report; /* in the host's latest report, or NULL */
    bool follows;                       /* it is to go to the host of its first disk */
    struct move_setback setback;
};

struct archive_repair {
    struct archive_volume volume; /* that is being made again, or none */
    uint64_t done_bytes;
    uint64_t total_bytes;
    struct pace pace;
    unsigned failures;             /* in a row */
    int64_t retry_ms;              /* none is begun before then */
    char problem[CS_PROBLEM_SIZE]; /* of the last, or empty */
};

struct archive {
    struct archive_record record;
    uint64_t summaries; /* counts the changes of the record */
    struct archive_repair repair;
};

/* See plan/encryption.h. */
struct encryption {
    const char *key_file; /* of this Master, or NULL */
    struct key_ring on_file;
    struct key_ring held;               /* those keys, and then any that the file had earlier */
    char file_problem[CS_PROBLEM_SIZE]; /* why it cannot be read now, or empty */
    struct key_id chosen;               /* of which the operator has shown a copy, or empty */
    struct key_id found;                /* that sealed the first encrypted volume in the records, or empty */
};

/* A host or a disk keeps its address for as long as the cluster lasts, even once it is forgotten; a volume or
 * a group until it is removed. */
struct cluster {
    uint64_t epoch;
    uint64_t serial; /* counts the changes */
    struct lineage lineage;
    uint64_t complete_until; /* when the lineage began, the records had every volume created before this */
    bool unconfirmed;        /* the hosts have yet to say that they know of nothing later */
    char outdated[CS_PROBLEM_SIZE]; /* what shows that the records are an old copy, or empty */
    bool outdated_for_sure;         /* no further report can explain that */
    struct policy policy;
    struct schedule schedule;
    unsigned suspended;                /* the kinds of task that it holds up at present */
    char undelivered[CS_PROBLEM_SIZE]; /* why a notification waits, or empty */
    struct index hosts;                /* by name */
    struct index disks;                /* by name */
    struct index disks_by_id;
    struct index volumes; /* by name; without those that are being deleted */
    struct index volumes_by_id;
    struct index deleting; /* those volumes, by id */
    struct index groups;   /* by id */
    struct index leases;   /* by service */
    struct index archives; /* by service */
    struct index mirrors;  /* by key */
    struct index units;    /* by name; those whose Controllers have been heard */
    struct gateway_table s3;
    struct encryption encryption;
    struct index forgotten_hosts; /* these two are in no order */
    struct index forgotten_disks;
    struct pace recoding;
    struct district **districts;
    size_t district_count;
    size_t filling;       /* the district of the newest volume */
    size_t enlisted;      /* disks */
    int64_t arrival_ms;   /* when a host last gave its first report to this Master */
    unsigned disk_format; /* the highest that every host on record, and every Master that runs, reads */
    char old_master[CS_NAME_SIZE]; /* one of version 0.1 that runs, or empty */
    unsigned last_target_id;
    unsigned numbered_disks; /* the names d1 up to this number are all taken */
};

struct cluster cluster_of(uint64_t epoch);
void cluster_clear(struct cluster *cluster);
/* For one that no index holds any more. */
void disk_free(struct disk *disk);
void group_free(struct group *group);
void volume_free(struct volume *volume);

/* These add or replace a copy of a record. One that contradicts the others is refused with CS_DAMAGED, and
 * changes nothing. A disk keeps its name and size, and a group can only grow wider. */
struct host *cluster_put_host(struct cluster *cluster, const struct host_record *record);
int cluster_put_disk(struct cluster *cluster, const struct disk_record *record,
                     const struct disk_annotations *annotations, struct cs_error *error);
int cluster_put_group(struct cluster *cluster, const struct group_record *record,
                      const struct group_annotations *annotations, struct cs_error *error);
int cluster_put_volume(struct cluster *cluster, const struct volume_record *record, struct cs_error *error);
void cluster_put_lease(struct cluster *cluster, const struct lease_record *record, int64_t now_ms);
/* For these two NULL removes the record. */
void cluster_put_archive(struct cluster *cluster, const char *service, const struct archive_record *record);
void cluster_put_mirror(struct cluster *cluster, const char *key, const struct mirror *record);
/* For a cluster that has no disk yet: each disk, with an id of its own, and then the sort. */
int cluster_load_disk(struct cluster *cluster, const struct disk_record *record,
                      const struct disk_annotations *annotations, struct cs_error *error);
int cluster_sort_disks(struct cluster *cluster, struct cs_error *error);
/* The disks, groups and volumes of another cluster. It stops at the first that is refused. */
int cluster_put_all(struct cluster *cluster, const struct cluster *records, struct cs_error *error);
void cluster_remove_volume(struct cluster *cluster, struct volume *volume);
/* Nothing may lie on it. */
void cluster_remove_disk(struct cluster *cluster, struct disk *disk);
/* It may have no disk, volume or group. */
void cluster_remove_host(struct cluster *cluster, struct host *host);
/* No volume may have an extent in it. */
void cluster_remove_group(struct cluster *cluster, struct group *group);

void cluster_set_cut_off(struct cluster *cluster, struct disk *disk, bool cut_off);

/* `name` may be empty. Returns whether that is news. */
bool cluster_note_old_master(struct cluster *cluster, const char *name);
/* Before anything is stored that version 0.1 would misread or refuse. Fails with CS_UNSUPPORTED, and names a
 * machine that still runs it. `needs` begins a sentence, as in "restricted tokens need". */
int cluster_check_upgraded(const struct cluster *cluster, const char *needs, struct cs_error *error);

/* Whether the record would be taken. */
int cluster_check_disk(const struct cluster *cluster, const struct disk_record *record,
                       struct cs_error *error);
int cluster_check_group(const struct cluster *cluster, const struct group_record *record,
                        struct cs_error *error);
int cluster_check_volume(const struct cluster *cluster, const struct volume_record *record,
                         struct cs_error *error);

/* As lease_check_holder(). */
int cluster_check_holder(const struct cluster *cluster, const char *service, const struct cs_id *holder,
                         struct cs_error *error);

/* For a name from a request. They fail with CS_INVALID or CS_NOT_FOUND. */
struct disk *cluster_disk_named(const struct cluster *cluster, const char *name, struct cs_error *error);
struct host *cluster_host_named(const struct cluster *cluster, const char *name, struct cs_error *error);
struct volume *cluster_volume_named(const struct cluster *cluster, const char *name, struct cs_error *error);

/* The same for an id. It fails with CS_NOT_FOUND. */
struct group *cluster_group_with_id(const struct cluster *cluster, const struct cs_id *id,
                                    struct cs_error *error);

/* NULL for a local volume's extent. */
struct group *cluster_group_of(const struct cluster *cluster, const struct extent *extent);
/* The disk that has the extent's data. */
struct disk *cluster_disk_of(const struct cluster *cluster, const struct extent *extent);

/* The disk with its first bytes; NULL for a deleted one that has no extent left. */
struct disk *cluster_first_disk(const struct cluster *cluster, const struct volume *volume);

/* By name, for the caller to clear. */
struct index hosts_in_unit(const struct cluster *cluster, const char *unit);
struct index unit_disks(const struct cluster *cluster, const struct unit *unit);
/* One that is not being deleted, or NULL. */
const struct volume *first_live_volume(const struct index *volumes);
/* A live local volume that has data on the disk, other than the copy that a move makes or leaves; or NULL. */
const struct volume *local_volume_on(const struct disk *disk);
/* How many of its volumes are not being deleted. */
size_t group_user_count(const struct group *group);

static inline bool group_is_in_use(const struct group *group)
{
    return group && !group->record.forming && group_user_count(group) > 0;
}

/* Whether its volumes are to leave it, since `code set` has asked for another code. */
static inline bool group_is_outdated(const struct policy *policy, const struct group_record *group)
{
    return policy->recodes &&
           (group->parity != policy->parity || group->data < policy->data || group->data > policy->max_data);
}

static inline bool disk_is_retiring(const struct disk *disk)
{
    return disk->annotations.retirement >= RETIREMENT_PROPOSED && disk->record.state != DISK_EXPIRED;
}

static inline bool disk_is_burning_in(const struct disk *disk)
{
    return disk->record.state == DISK_PENDING && disk->record.burn_in > 0;
}

/* Whether it is there to be used: burnt in, and not on its way out. */
static inline bool disk_is_enlisted(const struct disk *disk)
{
    return disk->record.state != DISK_EXPIRED && disk->record.burn_in == 0 && !disk_is_retiring(disk);
}

/* Whether it is to give up what it has. */
static inline bool host_is_out(const struct host *host)
{
    return host->lost || host->record.drained;
}

/* The segments that each member takes of its disk. */
static inline uint64_t group_span(const struct group_record *group)
{
    return group->segments + group->log_segments;
}
