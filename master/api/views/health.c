#include "master/api/views/health.h"

#include "common/base/memory.h"
#include "common/records/geometry.h"
#include "master/plan/allocation/allocate.h"
#include "master/plan/outdated_records.h"

static void count_disks(const struct status_scope *scope, struct health *health)
{
    foreach (const struct disk *disk, IN_INDEX(&scope->disks)) {
        health->sums.disks_online += disk_is_online(disk);
        health->sums.disks_gone += disk_is_gone(disk);
        health->sums.repaired_blocks += disk->report ? disk->report->repaired_blocks : 0;
    }
}

static void assess_forecast(const struct cluster *cluster, struct health *health)
{
    const struct policy *policy = &cluster->policy;
    struct forecast forecast = forecast_of(cluster);

    health->free_bytes = forecast.segments * CS_SEGMENT_BYTES;
    if (!health->sums.has_groups && health->sums.local_volumes == 0)
        health->sums.tolerance = forecast.tolerance;
    if (cluster->disks.count == 0)
        health_note(health, GRADE_DEGRADED, "records", "", cs_strdup("the cluster has no disks on record"),
                    "if ZooKeeper's data was lost, run coldstore rescue metadata; else add one (coldstore "
                    "disk add PATH)");
    else if (policy->data && !health->code.data)
        health_note(health, GRADE_WARNING, "code", "",
                    cs_sprintf("code %u+%u needs %u disks, so new volumes have no parity across disks",
                               policy->data, policy->parity, disks_needed(policy)),
                    "add disks (coldstore disk add PATH), or set a narrower code (coldstore code set K+M)");
}

static void assess_settings(const struct cluster *cluster, struct health *health)
{
    struct cs_error old;

    if (cluster_check_upgraded(cluster, "the new formats need", &old) < 0)
        health_note(health, GRADE_NOTICE, "upgrade", "", cs_strdup(old.message), "%s", old.hint);
    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++)
        if (task_set_has(cluster->schedule.paused, kind))
            health_note(health, kind == TASK_REBUILD ? GRADE_WARNING : GRADE_NOTICE, "pause",
                        task_kind_names[kind], cs_sprintf("every %s is paused", task_kind_names[kind]),
                        "coldstore task resume %s", task_kind_names[kind]);
    if (*cluster->undelivered)
        health_note(health, GRADE_WARNING, "notification", "", cs_strdup(cluster->undelivered),
                    "it is tried again by itself; coldstore notify test NAME tries at once");
}

/* What old records make of the reports means nothing, so only the hosts are described. */
static void assess_outdated(const struct cluster *cluster, const struct cs_error *verdict,
                            struct health *health)
{
    health_note(health, GRADE_DEGRADED, "records", "", cs_strdup(verdict->message), "%s", verdict->hint);
    foreach (const struct host *host, IN_INDEX(&cluster->hosts))
        assess_host(cluster, host, health);
}

/* With `beyond`, the hosts and units outside the scope too: those change without a report. */
static void assess_parts(const struct cluster *cluster, const struct status_scope *scope, bool beyond,
                         int64_t now_ms, struct health *health)
{
    assess_outage(scope, health);
    foreach (const struct host *host, IN_INDEX(beyond ? &cluster->hosts : &scope->hosts))
        assess_host(cluster, host, health);
    assess_units(cluster, scope, beyond, now_ms, health);
    foreach (const struct disk *disk, IN_INDEX(&scope->disks))
        assess_disk(cluster, disk, health);
    foreach (const struct volume *volume, IN_INDEX(&scope->volumes))
        assess_volume(cluster, volume, health);
    foreach (const struct volume *volume, IN_INDEX(&scope->volumes_by_id))
        if (volume->record.deleting)
            assess_volume(cluster, volume, health);
    assess_groups(cluster, scope, health);
    assess_recoding(cluster, scope, health);
}

void health_assess_parts(const struct cluster *cluster, const struct status_scope *scope, int64_t now_ms,
                         struct health *health)
{
    *health = (struct health){.settled = true};
    count_disks(scope, health);
    assess_parts(cluster, scope, false, now_ms, health);
}

static void assess_all(const struct cluster *cluster, const struct status_scope *scope, int64_t now_ms,
                       struct health *health)
{
    health->settled = !cluster->unconfirmed;
    assess_parts(cluster, scope, true, now_ms, health);
    assess_forecast(cluster, health);
    assess_settings(cluster, health);
    assess_archives(cluster, health);
    assess_encryption(cluster, health);
    assess_gateways(&cluster->s3, now_ms, health);
}

void health_assess_within(const struct cluster *cluster, const struct status_scope *scope, int64_t now_ms,
                          struct health *health)
{
    struct cs_error verdict;

    *health = (struct health){.settled = true, .sums = scope->rest, .code = cluster_code(cluster)};
    count_disks(scope, health);
    if (records_check_current(cluster, &verdict) < 0)
        assess_outdated(cluster, &verdict, health);
    else
        assess_all(cluster, scope, now_ms, health);
    problems_count_the_rest(&health->problems);
    if (level_of_grade(health->problems.gravest) > health->level)
        health->level = level_of_grade(health->problems.gravest);
}

void health_clear(struct health *health)
{
    problems_clear(&health->problems);
}
