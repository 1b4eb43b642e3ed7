#include "master/health.h"

#include <stdlib.h>

#include "common/geometry.h"
#include "common/memory.h"
#include "common/size.h"
#include "master/status.h"

/* Takes `problem.what`. */
static void note(struct health *health, enum health_level level, struct problem problem)
{
    if (level > health->level)
        health->level = level;
    if (health->problem_count < PROBLEMS_MAX) {
        health->problems[health->problem_count++] = problem;
    } else {
        health->problems_left_out++;
        free(problem.what);
    }
}

static void note_degraded(struct health *health, char *what, const char *action)
{
    note(health, HEALTH_DEGRADED, (struct problem){.what = what, .action = action});
}

static void assess_damage(const struct cluster *cluster, const struct volume *volume, struct health *health)
{
    if (volume_state_of(volume) != VOLUME_DAMAGED)
        return;

    const struct cs_ranges *ranges = &volume->report->unreadable;
    const struct disk *missing = volume_missing_disk(cluster, volume);
    struct problem problem = {.damaged = volume};
    uint64_t bytes = 0;

    for (size_t i = 0; i < ranges->count; i++)
        bytes += ranges->items[i].length;
    if (missing && volume->host->up) {
        problem.what = cs_sprintf("%s of volume %s cannot be read while disk %s is not online",
                                  cs_size_text(bytes).text, volume->record.name, missing->record.name);
        problem.action = "bring the disk back; if it is lost, restore the volume from another copy";
    } else {
        problem.what = cs_sprintf("%s of volume %s cannot be read from its disks", cs_size_text(bytes).text,
                                  volume->record.name);
        problem.action = "write those ranges again from another copy; the rest of the volume is intact";
    }
    note(health, HEALTH_DAMAGED, problem);
}

static void assess_host(const struct cluster *cluster, const struct host *host, struct health *health)
{
    const char *name = host->record.name;

    health->settled &= host->up && host->report.serving && host_has_seen(cluster, host, host->serial);
    if (!host->up && host->present)
        note_degraded(
            health, cs_sprintf("host %s is in ZooKeeper but silent, so its volumes may not be served", name),
            "see its endpoint's log, and check the network between it and the Master");
    else if (!host->up)
        note_degraded(health, cs_sprintf("host %s is down, so its volumes are not served", name),
                      "start its endpoint; coldstore up DIR restarts a cluster that it made");
    else if (host->report.stamp.epoch > cluster->epoch)
        note_degraded(
            health, cs_sprintf("host %s has obeyed a later Master than ZooKeeper knows of", name),
            "ZooKeeper's data was lost or is an old copy: stop the Masters and put the right data back");
    else if (*host->push_problem)
        note_degraded(health,
                      cs_sprintf("host %s does not take its assignment: %s", name, host->push_problem),
                      "see its endpoint's log, and check that the Master can reach its \"listen\" address");
    else if (host_is_starting(host))
        note_degraded(health, cs_sprintf("host %s is starting", name), "wait for it (coldstore wait)");
    else if (!host->report.serving)
        note_degraded(health, cs_sprintf("the iSCSI portal of host %s is closed", name),
                      "if it stays so, see the logs of its endpoint and its tgtd");
}

static void count_disk(const struct disk *disk, struct health *health)
{
    health->capacity_bytes += disk->space.segments * CS_SEGMENT_BYTES;
    health->free_bytes += disk->space.free_segments * CS_SEGMENT_BYTES;
    health->disks_online += disk_is_online(disk);
    if (disk->report)
        health->repaired_blocks += disk->report->repaired_blocks;
}

/* The problem of a host that is down or starting stands for its disks and volumes. */
static bool speaks_for_itself(const struct host *host)
{
    return host->up && !host_is_starting(host);
}

static void assess_disk(const struct cluster *cluster, const struct disk *disk, struct health *health)
{
    const char *problem = disk->report ? disk->report->problem : "";

    if (!speaks_for_itself(disk->host) || disk->record.state == DISK_EXPIRED ||
        (!disk->report && !host_has_seen(cluster, disk->host, disk->serial)))
        return;
    if (!disk_is_online(disk))
        note_degraded(
            health,
            cs_sprintf("disk %s of host %s is not online%s%s", disk->record.name, disk->record.host,
                       *problem ? ": " : "", problem),
            "check that the disk is connected, and at its path or one in the endpoint's \"search\"");
    else if (*problem)
        note_degraded(
            health,
            cs_sprintf("disk %s of host %s has a problem: %s", disk->record.name, disk->record.host, problem),
            "see the endpoint's log; no new volume is put on the disk meanwhile");
}

static bool is_settled(const struct cluster *cluster, const struct volume *volume)
{
    const struct volume_record *record = &volume->record;

    if (volume_record_has_fresh(record) && !record->deleting)
        return false;
    if (volume_problem(cluster, volume) || volume_missing_disk(cluster, volume))
        return true;
    return !record->deleting && volume_exported_size(volume) == record->size;
}

static void assess_volume(const struct cluster *cluster, const struct volume *volume, struct health *health)
{
    const struct volume_record *record = &volume->record;
    const char *problem = volume_problem(cluster, volume);

    health->settled &= is_settled(cluster, volume);
    if (!speaks_for_itself(volume->host))
        return;
    if (record->deleting && problem)
        note(health, HEALTH_OK,
             (struct problem){.what = cs_sprintf("the space of deleted volume %s is not free yet: %s",
                                                 record->name, problem),
                              .action = "it is freed by itself once its disks are in service"});
    else if (!record->deleting && volume_state_of(volume) == VOLUME_OFFLINE && !record->extents[0].fresh)
        note_degraded(health,
                      cs_sprintf("volume %s is not served: %s", record->name, volume->report->problem),
                      "see the log of its host's endpoint");
}

void health_assess(const struct cluster *cluster, struct health *health)
{
    *health = (struct health){.settled = true};
    for (size_t i = 0; i < cluster->volumes.count; i++)
        assess_damage(cluster, cluster->volumes.items[i], health);
    for (size_t i = 0; i < cluster->hosts.count; i++)
        assess_host(cluster, cluster->hosts.items[i], health);
    for (size_t i = 0; i < cluster->disks.count; i++) {
        count_disk(cluster->disks.items[i], health);
        assess_disk(cluster, cluster->disks.items[i], health);
    }
    for (size_t i = 0; i < cluster->volumes_by_id.count; i++)
        assess_volume(cluster, cluster->volumes_by_id.items[i], health);
    if (health->problems_left_out > 0)
        health->problems[health->problem_count++] = (struct problem){
            .what = cs_sprintf("there are %zu more problems", health->problems_left_out),
            .action = "see coldstore disk list and coldstore volume list",
        };
}

void health_clear(struct health *health)
{
    for (size_t i = 0; i < health->problem_count; i++)
        free(health->problems[i].what);
    health->problem_count = 0;
}
