/* The condition of the whole cluster, as health.c and the files for each kind of part fill it in. Pure. */
#pragma once

#include "master/api/views/problems.h"
#include "master/plan/allocation/new_group.h"
#include "master/plan/rebuild.h"
#include "master/state/district.h"
#include "master/state/status.h"

struct health {
    enum health_level level;
    bool settled;
    struct status_sums sums; /* without those of power */
    bool moving;             /* data is being moved to other disks, or is about to be */
    uint64_t unprotected_bytes;
    uint64_t free_bytes;
    size_t unreachable_volumes;
    struct code code; /* all 0 if volumes are local by default */
    struct rebuild_progress rebuild;
    struct problems problems;
    char advice[CS_PROBLEM_SIZE]; /* how more could be survived, or empty */
};

#define health_note(health, ...) problems_add(&(health)->problems, __VA_ARGS__)

/* host_health.c */
void assess_host(const struct cluster *cluster, const struct host *host, struct health *health);
/* With `beyond` also, of the units outside the scope, what changes without a report. */
void assess_units(const struct cluster *cluster, const struct status_scope *scope, bool beyond,
                  int64_t now_ms, struct health *health);

/* gateway_health.c */
void assess_gateways(const struct gateway_table *table, int64_t now_ms, struct health *health);

/* encryption_view.c */
void assess_encryption(const struct cluster *cluster, struct health *health);

/* disk_health.c */
void assess_disk(const struct cluster *cluster, const struct disk *disk, struct health *health);
void assess_outage(const struct status_scope *scope, struct health *health);

/* archive_health.c */
void assess_archives(const struct cluster *cluster, struct health *health);

/* volume_health.c */
void assess_volume(const struct cluster *cluster, const struct volume *volume, struct health *health);

/* move_health.c */
void assess_move(const struct cluster *cluster, const struct volume *volume, struct health *health);
void assess_recoding(const struct cluster *cluster, const struct status_scope *scope, struct health *health);
/* group_health.c */
void assess_groups(const struct cluster *cluster, const struct status_scope *scope, struct health *health);

/* The problem of a host that is down or starting stands for its disks. */
static inline bool host_speaks_for_itself(const struct host *host)
{
    return host->up && !host_is_starting(host);
}
