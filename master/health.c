#include "master/health.h"

#include <stdlib.h>

#include "common/geometry.h"
#include "common/memory.h"
#include "common/size.h"
#include "master/allocate.h"
#include "master/status.h"

/* Takes the texts. */
static void note(struct health *health, enum health_level level, struct problem problem)
{
    if (level > health->level)
        health->level = level;
    if (health->problem_count < PROBLEMS_MAX) {
        health->problems[health->problem_count++] = problem;
    } else {
        health->problems_left_out++;
        free(problem.what);
        free(problem.action);
    }
}

static void note_degraded(struct health *health, char *what, const char *action)
{
    note(health, HEALTH_DEGRADED, (struct problem){.what = what, .action = cs_strdup(action)});
}

static void note_harmless(struct health *health, char *what, const char *action)
{
    note(health, HEALTH_OK, (struct problem){.what = what, .action = cs_strdup(action)});
}

static void assess_damage(const struct cluster *cluster, const struct volume *volume, struct health *health)
{
    struct cs_ranges ranges = volume_unreadable(cluster, volume);

    if (ranges.count == 0)
        return;

    const struct disk *missing = volume_missing_disk(cluster, volume);
    const char *name = volume->record.name;
    struct problem problem = {.damaged = volume};
    uint64_t bytes = 0;

    for (size_t i = 0; i < ranges.count; i++)
        bytes += ranges.items[i].length;
    if (missing && volume->host->up) {
        problem.what = cs_sprintf("%s of volume %s cannot be read while disk %s is not online",
                                  cs_size_text(bytes).text, name, missing->record.name);
        problem.action =
            cs_strdup("bring the disk back; if it is lost, restore the volume from another copy");
    } else if (volume_lacks_writes(cluster, volume)) {
        problem.what =
            cs_sprintf("%s of volume %s cannot be read: its disk went before parity had its newest writes",
                       cs_size_text(bytes).text, name);
        problem.action =
            cs_sprintf("to go on with its older contents, run coldstore volume accept %s; until the disk "
                       "is replaced, bringing it back loses nothing",
                       name);
    } else {
        problem.what =
            cs_sprintf("%s of volume %s cannot be read from its disks", cs_size_text(bytes).text, name);
        problem.action =
            cs_strdup("write those ranges again from another copy; the rest of the volume is intact");
    }
    note(health, HEALTH_DAMAGED, problem);
}

/* Everything that it had has been rebuilt elsewhere. */
static bool is_dispensable(const struct host *host)
{
    for (size_t i = 0; i < host->disks.count; i++) {
        const struct disk *disk = host->disks.items[i];

        if (disk->record.state != DISK_EXPIRED || disk->space.taken_count > 0)
            return false;
    }
    for (size_t i = 0; i < host->volumes.count; i++)
        if (!((const struct volume *)host->volumes.items[i])->record.deleting)
            return false;
    return host->disks.count > 0 && host->groups.count == 0;
}

static void assess_host(const struct cluster *cluster, const struct host *host, struct health *health)
{
    const char *name = host->record.name;

    if (!host->up && is_dispensable(host)) {
        note_harmless(health, cs_sprintf("host %s is down, and nothing depends on it any more", name),
                      "if it comes back, the disks that were only away contribute again");
        return;
    }
    health->settled &= host->up && host->report.serving && !host_is_ahead(cluster, host) &&
                       (host_has_seen(cluster, host, host->serial) || host_outlived_records(cluster, host));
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
        note(health, HEALTH_DEGRADED,
             (struct problem){
                 .what = cs_sprintf("disk %s of host %s is not online%s%s", disk->record.name,
                                    disk->record.host, *problem ? ": " : "", problem),
                 .action =
                     cs_sprintf("check that the disk is connected, and at its path or one in the endpoint's "
                                "\"search\"; if it is lost, run coldstore disk fail %s",
                                disk->record.name)});
    else if (*problem)
        note_degraded(
            health,
            cs_sprintf("disk %s of host %s has a problem: %s", disk->record.name, disk->record.host, problem),
            "see the endpoint's log; no new volume is put on the disk meanwhile");
}

static bool is_settled(const struct cluster *cluster, const struct volume *volume)
{
    const struct volume_record *record = &volume->record;

    if (record->deleting && !volume->host->up)
        return true;
    if (volume_record_has_fresh(record) && !record->deleting)
        return false;
    if (volume_problem(cluster, volume) || volume_missing_disk(cluster, volume))
        return true;
    return !record->deleting && volume_exported_size(volume) == record->size;
}

static void count_volume(const struct volume_record *record, struct health *health)
{
    health->local_volumes += !record->deleting && record->protect == PROTECT_LOCAL;
    for (size_t i = 0; i < record->extent_count; i++)
        health->capacity_bytes += record->extents[i].segments * CS_SEGMENT_BYTES;
}

static void assess_volume(const struct cluster *cluster, const struct volume *volume, struct health *health)
{
    const struct volume_record *record = &volume->record;
    const char *problem = volume_problem(cluster, volume);

    health->settled &= is_settled(cluster, volume);
    count_volume(record, health);
    if (!speaks_for_itself(volume->host))
        return;
    if (record->deleting && problem)
        note_harmless(health,
                      cs_sprintf("the space of deleted volume %s is not free yet: %s", record->name, problem),
                      "it is freed by itself once its disks are in service");
    else if (!record->deleting && volume_state_of(cluster, volume) == VOLUME_OFFLINE &&
             !record->extents[0].fresh)
        note_degraded(health,
                      cs_sprintf("volume %s is not served: %s", record->name, volume->report->problem),
                      "see the log of its host's endpoint");
}

/* A member that only its coordinator cannot reach, or -1. */
static int cut_off_member(const struct group *group)
{
    for (unsigned member = 0; member < group_width(&group->record); member++)
        if (disk_is_online(group->disks[member]) && !group_member_is_leaving(group, member) &&
            group_member_condition(group, member) < MEMBER_STALE)
            return (int)member;
    return -1;
}

/* Members that are away or stale have their problems among those of the disks and of the rebuild. */
static void assess_group(const struct group *group, struct health *health)
{
    struct cs_id_text id = cs_id_text(&group->record.id);
    const char *problem = group->host->up && group->report ? group->report->problem : "";
    int cut_off = group->record.forming ? -1 : cut_off_member(group);

    health->settled &= *problem || (!group->record.forming && group_is_reported(group));
    health->unprotected_bytes += group_unprotected_bytes(group);
    if (group->report)
        health->repaired_blocks += group->report->repaired_blocks;
    if (group_state_of(group) >= GROUP_DEGRADED && health->level == HEALTH_OK)
        health->level = HEALTH_DEGRADED;
    if (*problem)
        note_degraded(health, cs_sprintf("group %s has a problem: %s", id.text, problem),
                      "see the log of its coordinator's endpoint");
    else if (cut_off >= 0)
        note_degraded(health,
                      cs_sprintf("host %s, which coordinates group %s, does not reach disk %s",
                                 group->record.host, id.text, group->disks[cut_off]->record.name),
                      "if it stays so, check that the endpoints can reach each other's \"listen\" addresses");
    if (group->notes.inconsistent)
        note_degraded(health,
                      cs_sprintf("verify could not make the parity of group %s agree with its data", id.text),
                      "run coldstore scrub, and then coldstore verify");
}

/* Returns whether any group is in use. */
static bool assess_groups(const struct cluster *cluster, struct health *health)
{
    bool any = false;

    for (size_t i = 0; i < cluster->groups.count; i++) {
        const struct group *group = cluster->groups.items[i];

        if (group_user_count(group) == 0) {
            health->settled = false;
            continue;
        }

        struct tolerance tolerance = group_tolerance(group);

        if (!any || tolerance.disks < health->tolerance.disks)
            health->tolerance.disks = tolerance.disks;
        if (!any || tolerance.hosts < health->tolerance.hosts)
            health->tolerance.hosts = tolerance.hosts;
        if (!health->code.data)
            health->code = (struct code){group->record.data, group->record.parity};
        any = true;
        assess_group(group, health);
    }
    return any;
}

static const char *groups_have(size_t count)
{
    return count == 1 ? "group has" : "groups have";
}

static void assess_rebuild(const struct cluster *cluster, struct health *health)
{
    const struct rebuild_progress *rebuild = &health->rebuild;

    health->rebuild = rebuild_progress_of(cluster);
    if (rebuild->waiting_for_room > 0)
        note_degraded(health,
                      cs_sprintf("%zu %s lost a member, and no other disk has room to rebuild it",
                                 rebuild->waiting_for_room, groups_have(rebuild->waiting_for_room)),
                      "add a disk (coldstore disk add PATH); the rebuild then goes on by itself");
    if (rebuild->recovering > 0)
        note_degraded(health,
                      cs_sprintf("%zu %s a member that is being rebuilt, or is catching up",
                                 rebuild->recovering, groups_have(rebuild->recovering)),
                      "wait for it (coldstore wait)");
}

static void assess_prospect(const struct cluster *cluster, bool groups_in_use, struct health *health)
{
    const struct policy *policy = &cluster->policy;
    struct prospect prospect = prospect_of(cluster);

    health->free_bytes = prospect.segments * CS_SEGMENT_BYTES;
    health->capacity_bytes += health->free_bytes;
    if (!groups_in_use && health->local_volumes == 0)
        health->tolerance = prospect.tolerance;
    if (cluster->disks.count == 0)
        note_degraded(health, cs_strdup("the cluster has no disks on record"),
                      "if ZooKeeper's data was lost, run coldstore rescue metadata; else add one (coldstore "
                      "disk add PATH)");
    else if (policy->data && !health->code.data)
        note_harmless(health,
                      cs_sprintf("code %u+%u needs %u disks, so new volumes have no parity across disks",
                                 policy->data, policy->parity, disks_needed(policy)),
                      "add disks (coldstore disk add PATH), or set a narrower \"code\" for the Masters");
}

void health_assess(const struct cluster *cluster, struct health *health)
{
    *health = (struct health){.settled = true, .code = cluster_code(cluster)};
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
    assess_rebuild(cluster, health);
    assess_prospect(cluster, assess_groups(cluster, health), health);
    if (health->problems_left_out > 0)
        health->problems[health->problem_count++] = (struct problem){
            .what = cs_sprintf("there are %zu more problems", health->problems_left_out),
            .action = cs_strdup("see coldstore disk list and coldstore volume list"),
        };
}

void health_clear(struct health *health)
{
    for (size_t i = 0; i < health->problem_count; i++) {
        free(health->problems[i].what);
        free(health->problems[i].action);
    }
    health->problem_count = 0;
}
