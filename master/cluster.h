/* All that the active Master knows: the records, as they stand in ZooKeeper, and the status of each, which
 * lives only here. There is no I/O, clock or lock in this; struct term has those. */
#pragma once

#include "master/host_record.h"
#include "master/index.h"
#include "master/space.h"

struct host {
    struct host_record record;
    struct index disks;   /* by name */
    struct index volumes; /* by id; with those that are being deleted */
    uint64_t serial;      /* of the assignment that follows from them */

    bool up;
    bool present;     /* its ephemeral znode exists */
    bool reported;    /* to this Master, in this epoch */
    int64_t heard_ms; /* when */
    struct host_report report;
    struct cs_id former_incarnation;

    bool tended;     /* a thread of the reconciler has it */
    bool steps_due;  /* its report moves one of its volumes on */
    int64_t push_ms; /* no assignment is sent before then */
    char push_problem[CS_PROBLEM_SIZE];
};

struct disk {
    struct disk_record record;
    struct host *host;
    uint64_t serial; /* of the host's first assignment with this record */
    struct space space;
    const struct disk_report *report; /* in the host's latest report, or NULL */
};

struct volume {
    struct volume_record record;
    struct host *host;
    uint64_t serial;                    /* of the host's first assignment with this revision */
    const struct volume_report *report; /* in the host's latest report, or NULL */
};

/* A host or a disk keeps its address for as long as the cluster lasts; a volume until it is removed. */
struct cluster {
    uint64_t epoch;
    struct index hosts; /* by name */
    struct index disks; /* by name */
    struct index disks_by_id;
    struct index volumes; /* by name; without those that are being deleted */
    struct index volumes_by_id;
    unsigned last_target_id;
    unsigned numbered_disks; /* the names d1 up to this number are all taken */
};

struct cluster cluster_of(uint64_t epoch);
void cluster_clear(struct cluster *cluster);

/* These add or replace a copy of a record. One that contradicts the others is refused with CS_DAMAGED, and
 * changes nothing. */
struct host *cluster_put_host(struct cluster *cluster, const struct host_record *record);
int cluster_add_disk(struct cluster *cluster, const struct disk_record *record, struct cs_error *error);
int cluster_put_volume(struct cluster *cluster, const struct volume_record *record, struct cs_error *error);
void cluster_remove_volume(struct cluster *cluster, struct volume *volume);

/* Whether the record would be taken. */
int cluster_check_disk(const struct cluster *cluster, const struct disk_record *record,
                       struct cs_error *error);
int cluster_check_volume(const struct cluster *cluster, const struct volume_record *record,
                         struct cs_error *error);

/* For a name from a request. They fail with CS_INVALID or CS_NOT_FOUND. */
struct disk *cluster_disk_named(const struct cluster *cluster, const char *name, struct cs_error *error);
struct volume *cluster_volume_named(const struct cluster *cluster, const char *name, struct cs_error *error);

struct disk *cluster_disk_of(const struct cluster *cluster, const struct extent *extent);

/* What the host should be doing. The caller clears it. */
struct assignment cluster_assignment(const struct cluster *cluster, const struct host *host);
