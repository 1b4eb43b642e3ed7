#include "master/api/views/health.h"

#include "common/base/memory.h"
#include "common/records/geometry.h"
#include "master/plan/allocation/allocate.h"
#include "master/plan/outdated_records.h"

static void count_disks(const struct cluster *cluster, struct health *health)
{
    foreach (const struct disk *disk, IN_INDEX(&cluster->disks)) {
        health->disks_online += disk_is_online(disk);
        health->disks_gone += disk_is_gone(disk);
        health->repaired_blocks += disk->report ? disk->report->repaired_blocks : 0;
    }
}

static void assess_forecast(const struct cluster *cluster, bool groups_in_use, struct health *health)
{
    const struct policy *policy = &cluster->policy;
    struct forecast forecast = forecast_of(cluster);

    health->free_bytes = forecast.segments * CS_SEGMENT_BYTES;
    health->capacity_bytes += health->free_bytes;
    if (!groups_in_use && health->local_volumes == 0)
        health->tolerance = forecast.tolerance;
    if (cluster->disks.count == 0)
        health_note(health, GRADE_DEGRADED, "records", "", cs_strdup("the cluster has no disks on record"),
                    "if ZooKeeper's data was lost, run coldstore rescue metadata; else add one (coldstore "
                    "disk add PATH)");
    else if (policy->data && !health->code.data)
        health_note(health, GRADE_WARNING, "code", "",
                    cs_sprintf("code %u+%u needs %u disks, so new volumes have no parity across disks",
                               policy->data, policy->parity, disks_needed(policy)),
                    "add disks (coldstore disk add PATH), or set a narrower \"code\" for the Masters");
}

static void assess_settings(const struct cluster *cluster, struct health *health)
{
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

static void assess_all(const struct cluster *cluster, int64_t now_ms, struct health *health)
{
    health->settled = !cluster->unconfirmed;
    assess_outage(cluster, health);
    foreach (const struct host *host, IN_INDEX(&cluster->hosts))
        assess_host(cluster, host, health);
    assess_units(cluster, now_ms, health);
    foreach (const struct disk *disk, IN_INDEX(&cluster->disks))
        assess_disk(cluster, disk, health);
    foreach (const struct volume *volume, IN_INDEX(&cluster->volumes))
        assess_volume(cluster, volume, health);
    foreach (const struct volume *volume, IN_INDEX(&cluster->deleting))
        assess_volume(cluster, volume, health);
    assess_forecast(cluster, assess_groups(cluster, health), health);
    assess_settings(cluster, health);
    assess_archives(cluster, health);
    assess_gateways(&cluster->s3, now_ms, health);
}

void health_assess(const struct cluster *cluster, int64_t now_ms, struct health *health)
{
    struct cs_error verdict;

    *health = (struct health){.settled = true, .code = cluster_code(cluster)};
    count_disks(cluster, health);
    if (records_check_current(cluster, &verdict) < 0)
        assess_outdated(cluster, &verdict, health);
    else
        assess_all(cluster, now_ms, health);
    problems_count_the_rest(&health->problems);
    if (level_of_grade(health->problems.gravest) > health->level)
        health->level = level_of_grade(health->problems.gravest);
}

void health_clear(struct health *health)
{
    problems_clear(&health->problems);
}
