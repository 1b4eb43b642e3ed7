/* Logan's management groups. Each plan is made within one district, so its cost does not grow with the
 * cluster. A unit, or a host that is in none, belongs to the district that its name hashes to, and so do its
 * disks and the groups and volumes that it serves. Their number follows from the records, so it is not
 * stored. Pure. */
#pragma once

#include "master/state/group_status.h"

enum {
    DISTRICT_DISKS = 1024, /* on average, before one is split */
    DISTRICT_HOSTS = 8,    /* but they keep this many on average */
};

/* What some disks, volumes and groups add to a status. */
struct status_sums {
    size_t disks_online;
    size_t disks_gone;
    size_t spinning;
    uint64_t milliwatts;
    uint64_t repaired_blocks;
    uint64_t volume_bytes;
    size_t local_volumes;
    bool has_groups;            /* that are in use, */
    struct tolerance tolerance; /* and then the least of theirs */
};

void status_sums_add(struct status_sums *sums, const struct status_sums *more);

/* See master/api/views/survey.h. */
struct district_survey {
    bool quiet;
    struct status_sums sums;
    struct index neighbours; /* districts, itself among them, in no order */
    uint64_t changes;        /* the sum of theirs */
    int64_t taken_ms;
};

struct district {
    unsigned number;
    struct index hosts;
    bool dirty;      /* something in it has changed since its maintenance was done */
    bool in_outage;  /* as the operator was last told */
    bool knows_room; /* nothing has changed since `room` was worked out */
    uint64_t room;
    uint64_t changes; /* counts those that a status may show */
    struct district_survey survey;
};

/* After a change of a host's record, or of the number of hosts or disks. `host` may be NULL. */
void districts_update(struct cluster *cluster, struct host *host);
void districts_clear(struct cluster *cluster);
struct district *district_of_name(const struct cluster *cluster, const char *name);

static inline void host_mark_dirty(const struct host *host)
{
    host->district->dirty = true;
    host->district->knows_room = false;
    host->district->changes++;
}

/* What its hosts have, in the order of the cluster's indexes. */
struct district_contents {
    struct index disks;
    struct index groups;
    struct index volumes; /* by id */
};

struct district_contents contents_of(const struct cluster *cluster, const struct district *district);
void district_contents_clear(struct district_contents *contents);

/* The part of the cluster that a status visits, in the order of the cluster's indexes. */
struct status_scope {
    struct index districts; /* by number, and not to be searched */
    struct index hosts;
    struct index disks;
    struct index groups;
    struct index volumes_by_id;
    struct index volumes;    /* by name; without those that are being deleted */
    struct status_sums rest; /* of the other districts */
};

struct status_scope scope_of(const struct cluster *cluster, const struct index *districts);
struct status_scope scope_of_cluster(const struct cluster *cluster);
bool scope_has(const struct status_scope *scope, const struct district *district);
void status_scope_clear(struct status_scope *scope);
