#include "master/api/views/health.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/records/geometry.h"
#include "master/plan/allocation/allocate.h"
#include "master/plan/disk_lifecycle.h"
#include "master/plan/outdated_records.h"
#include "master/plan/switching.h"
#include "master/state/spin_status.h"
#include "master/state/volume_status.h"

enum {
    BRIEF_BURN_IN = 60 /* seconds: it is waited for like other work */
};

/* Takes the texts. */
static void note(struct health *health, enum health_level level, struct problem problem)
{
    if (level > health->level)
        health->level = level;
    problem.level = level;

    size_t at = health->problem_count++;

    for (; at > 0 && health->problems[at - 1].level < level; at--)
        health->problems[at] = health->problems[at - 1];
    health->problems[at] = problem;
    if (health->problem_count > PROBLEMS_MAX) {
        health->problem_count--;
        health->problems_left_out++;
        free(health->problems[PROBLEMS_MAX].what);
        free(health->problems[PROBLEMS_MAX].action);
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
    const struct disk *old_copy = volume_old_copy(cluster, volume);
    const char *name = volume->record.name;
    struct problem problem = {.damaged = volume};
    uint64_t bytes = 0;

    for (size_t i = 0; i < ranges.count; i++)
        bytes += ranges.items[i].length;
    if (old_copy) {
        problem.what = cs_sprintf(
            "%s of volume %s cannot be read: disk %s is an old copy, and may lack its newest writes",
            cs_size_text(bytes).text, name, old_copy->record.name);
        problem.action =
            cs_sprintf("put the right disk back, which loses nothing; or, to go on with the older contents, "
                       "run coldstore volume accept %s",
                       name);
    } else if (missing && volume->host->up) {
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

/* Everything that it had has been switched or rebuilt elsewhere. */
static bool is_dispensable(const struct host *host)
{
    foreach (const struct disk *disk, IN_INDEX(&host->disks))
        if (disk->record.state != DISK_EXPIRED || disk->space.taken_count > 0)
            return false;
    return !first_live_volume(&host->volumes) &&
           (host->disks.count > 0 || *host->record.unit || host->record.drained) && host->groups.count == 0;
}

static void assess_host(const struct cluster *cluster, const struct host *host, struct health *health)
{
    const char *name = host->record.name;

    if (!host->up && is_dispensable(host)) {
        note_harmless(health, cs_sprintf("host %s is down, and nothing depends on it any more", name),
                      *host->record.unit
                          ? "when it is back, coldstore host restore gives it its disks again"
                          : "if it comes back, the disks that were only away contribute again");
        return;
    }
    health->settled &=
        host->up && host->report.serving && !host_is_ahead(cluster, host) && host_is_in_line(cluster, host);
    if (!host->up && host->present)
        note_degraded(health,
                      cs_sprintf("host %s is in ZooKeeper but silent%s", name,
                                 host->volumes.count ? ", so its volumes may not be served" : ""),
                      "see its endpoint's log, and check the network between it and the Master");
    else if (!host->up)
        note_degraded(health,
                      cs_sprintf("host %s is down%s", name,
                                 host->volumes.count ? ", so its volumes are not served" : ""),
                      "start its endpoint; coldstore up DIR restarts a cluster that it made");
    else if (records_are_outdated(cluster))
        return;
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

static void assess_controllers(const struct unit *unit, int64_t now_ms, struct health *health)
{
    for (size_t i = 0; i < CS_COUNT(unit->controllers); i++) {
        const struct unit_report *report = &unit->controllers[i].report;

        if (*report->host && !controller_is_alive(&unit->controllers[i], now_ms))
            note_harmless(
                health,
                cs_sprintf("the Controller of unit %s on host %s is silent", unit->name, report->host),
                "start it; without one, no disk can be switched");
        else if (*report->problem)
            note_harmless(health,
                          cs_sprintf("the Controller of unit %s on host %s cannot use its board: %s",
                                     unit->name, report->host, report->problem),
                          "check the board and its cable; without one, no disk can be switched");
    }
}

/* A part that the fabric has routed around does no harm, and disks that it cuts off are listed anyway. */
static void assess_unit(const struct cluster *cluster, const struct unit *unit, int64_t now_ms,
                        struct health *health)
{
    CS_AUTO(index) disks = unit_disks(cluster, unit);
    const struct unit_report *view = unit_view(unit, now_ms);

    health->settled &= !view || (!unit->switching && switching_due(cluster, unit, now_ms) == SWITCHING_DONE);
    foreach (const struct part_fault *fault, IN_ARRAY(unit->faults, unit->fault_count))
        if (!fault->is_bay || disk_in_bay(&disks, fault->part))
            note_harmless(health, cs_sprintf("unit %s: %s", unit->name, fault->what), fault->action);
    for (size_t i = 0; view && cluster->disks.count > 0 && i < view->bay_count; i++)
        if (view->bays[i].seen && bay_is_vacant(&disks, &view->bays[i]))
            note_harmless(health,
                          cs_sprintf("bay %s of unit %s has a disk that is not in the cluster",
                                     view->bays[i].name, unit->name),
                          "coldstore disk add --bay takes it, as adopt_blank does if it is blank");
    assess_controllers(unit, now_ms, health);
}

static void assess_units(const struct cluster *cluster, int64_t now_ms, struct health *health)
{
    CS_AUTO(index) leaderless = index_by_name(offsetof(struct host, record.unit));

    foreach (struct host *host, IN_INDEX(&cluster->hosts)) {
        const struct unit *unit = index_find(&cluster->units, host->record.unit);

        if (!*host->record.unit || (unit && unit_view(unit, now_ms)) ||
            index_find(&leaderless, host->record.unit))
            continue;
        index_add(&leaderless, host);
        note_degraded(health,
                      cs_sprintf("unit %s has no primary Controller, so its disks cannot be switched",
                                 host->record.unit),
                      "if it stays so for more than a few seconds, start a Controller, and see its log");
    }
    for (size_t i = 0; i < cluster->units.count; i++)
        assess_unit(cluster, cluster->units.items[i], now_ms, health);
}

static void assess_gateways(const struct gateway_table *table, int64_t now_ms, struct health *health)
{
    const struct gateway *owner = gateway_table_owner(table, now_ms);
    bool explained = true;

    foreach (const struct gateway *gateway, IN_INDEX(&table->gateways)) {
        const char *name = gateway->address.name;

        if (!gateway_is_up(gateway, now_ms))
            note_degraded(
                health,
                cs_sprintf("S3 gateway %s is down, so nothing answers at %s", name, gateway->address.url),
                "start it; coldstore up DIR restarts a cluster that it made, and coldstore s3 gateway "
                "forget is for one that is gone for good");
        else if (*gateway->report.problem)
            note_degraded(health,
                          cs_sprintf("S3 gateway %s has a problem: %s", name, gateway->report.problem),
                          "mend the cluster's other problems first, and then see the gateway's log");
        else if (gateway->reported)
            explained = false;
        else
            health->settled = false;
    }
    if (!explained && (!owner || owner->report.role == GATEWAY_OPENING))
        note_degraded(health, cs_strdup("S3 requests wait until a gateway has opened the buckets"),
                      "wait for it (coldstore wait)");
}

static void count_disk(const struct disk *disk, struct health *health)
{
    health->disks_online += disk_is_online(disk);
    if (disk->report)
        health->repaired_blocks += disk->report->repaired_blocks;
}

static void assess_retirement(const struct cluster *cluster, const struct disk *disk, struct health *health)
{
    CS_AUTO(relocation) plan = {0};
    struct cs_error obstacle;
    const char *warning = disk_failure_warning(disk);

    if (disk_plan_retirement(cluster, disk, &plan, &obstacle) < 0) {
        note(health, warning ? HEALTH_DEGRADED : HEALTH_OK,
             (struct problem){
                 .what = cs_sprintf("%s%s%s", obstacle.message, warning ? "; " : "", warning ? warning : ""),
                 .action = cs_strdup(obstacle.hint)});
    } else if (disk->annotations.retirement == RETIREMENT_PROPOSED && disk_power(disk) != SPIN_SPINNING) {
        note_harmless(
            health,
            cs_sprintf("disk %s costs far more than its peers, and is copied off when it next spins",
                       disk->record.name),
            "coldstore disk retire does it now, or with --cancel keeps the disk");
    } else {
        health->settled = false;
        note_harmless(health,
                      cs_sprintf("disk %s is retiring, and still has %zu of its members", disk->record.name,
                                 disk->groups.count),
                      "do not pull it yet (coldstore wait)");
    }
}

static void assess_lifecycle(const struct cluster *cluster, const struct disk *disk, struct health *health)
{
    health->settled &= disk->record.state != DISK_PENDING || disk->record.burn_in == 0 ||
                       disk->record.burn_in > BRIEF_BURN_IN || !disk_is_online(disk);
    if (disk_is_retiring(disk))
        assess_retirement(cluster, disk, health);
    else if (disk->record.state == DISK_EXPIRED && disk->space.taken_count == 0 && disk_is_online(disk) &&
             !disk->annotations.lapsed)
        note_harmless(health, cs_sprintf("disk %s holds nothing, and may be pulled", disk->record.name),
                      "coldstore disk show says where it is");
}

/* The problem of a host that is down or starting stands for its disks and volumes. */
static bool speaks_for_itself(const struct host *host)
{
    return host->up && !host_is_starting(host);
}

static void assess_disk(const struct cluster *cluster, const struct disk *disk, struct health *health)
{
    const char *problem = disk->report ? disk->report->problem : "";

    health->settled &= !disk_is_awaited(disk) || disk->record.state == DISK_EXPIRED;
    health->settled &= !disk_is_in_question(disk);
    if (!speaks_for_itself(disk->host) || disk->record.state == DISK_EXPIRED ||
        (!disk->report && !host_has_seen(cluster, disk->host, disk->serial)))
        return;
    if (disk_is_awaited(disk))
        note_degraded(health,
                      cs_sprintf(disk->report && disk->report->spin.waiters
                                     ? "disk %s of host %s waits for its turn to spin up"
                                     : "disk %s is on its way to host %s",
                                 disk->record.name, disk->record.host),
                      "wait for it (coldstore wait)");
    else if (!disk_is_online(disk))
        note(health, HEALTH_DEGRADED,
             (struct problem){
                 .what = cs_sprintf("disk %s of host %s is not online%s%s", disk->record.name,
                                    disk->record.host, *problem ? ": " : "", problem),
                 .action = cs_sprintf(
                     "check that the disk is connected, and %s; if it is lost, run coldstore disk fail %s",
                     *disk->record.bay ? "what coldstore fabric show says"
                                       : "at its path or one in the endpoint's \"search\"",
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
    health->settled &= *problem || !group->incoming;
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
    if (group->annotations.inconsistent)
        note_degraded(health,
                      cs_sprintf("verify could not make the parity of group %s agree with its data", id.text),
                      "run coldstore scrub, and then coldstore verify");
}

/* Returns whether any group is in use. */
static bool assess_groups(const struct cluster *cluster, struct health *health)
{
    bool any = false;

    foreach (const struct group *group, IN_INDEX(&cluster->groups)) {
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

static void assess_outage(const struct cluster *cluster, struct health *health)
{
    size_t held = 0;

    foreach (const struct disk *disk, IN_INDEX(&cluster->disks))
        held += disk->held;
    if (held > 0)
        note_degraded(health,
                      cs_sprintf("%zu disks have vanished together, so their rebuilds are held", held),
                      "check the power, switches and hosts that they share; run coldstore disk fail for each "
                      "that is really lost");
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
        note_degraded(health, cs_strdup("the cluster has no disks on record"),
                      "if ZooKeeper's data was lost, run coldstore rescue metadata; else add one (coldstore "
                      "disk add PATH)");
    else if (policy->data && !health->code.data)
        note_harmless(health,
                      cs_sprintf("code %u+%u needs %u disks, so new volumes have no parity across disks",
                                 policy->data, policy->parity, disks_needed(policy)),
                      "add disks (coldstore disk add PATH), or set a narrower \"code\" for the Masters");
}

/* What old records make of the reports means nothing, so only the hosts are described. */
static void assess_outdated(const struct cluster *cluster, const struct cs_error *verdict,
                            struct health *health)
{
    note_degraded(health, cs_strdup(verdict->message), verdict->hint);
    for (size_t i = 0; i < cluster->hosts.count; i++)
        assess_host(cluster, cluster->hosts.items[i], health);
    for (size_t i = 0; i < cluster->disks.count; i++)
        count_disk(cluster->disks.items[i], health);
}

static void assess_all(const struct cluster *cluster, int64_t now_ms, struct health *health)
{
    health->settled = !cluster->unconfirmed;
    for (size_t i = 0; i < cluster->volumes.count; i++)
        assess_damage(cluster, cluster->volumes.items[i], health);
    assess_outage(cluster, health);
    for (size_t i = 0; i < cluster->hosts.count; i++)
        assess_host(cluster, cluster->hosts.items[i], health);
    assess_units(cluster, now_ms, health);
    for (size_t i = 0; i < cluster->disks.count; i++) {
        count_disk(cluster->disks.items[i], health);
        assess_lifecycle(cluster, cluster->disks.items[i], health);
        assess_disk(cluster, cluster->disks.items[i], health);
    }
    for (size_t i = 0; i < cluster->volumes_by_id.count; i++)
        assess_volume(cluster, cluster->volumes_by_id.items[i], health);
    assess_rebuild(cluster, health);
    assess_gateways(&cluster->s3, now_ms, health);
    assess_forecast(cluster, assess_groups(cluster, health), health);
}

void health_assess(const struct cluster *cluster, int64_t now_ms, struct health *health)
{
    struct cs_error verdict;

    *health = (struct health){.settled = true, .code = cluster_code(cluster)};
    if (records_check_current(cluster, &verdict) < 0)
        assess_outdated(cluster, &verdict, health);
    else
        assess_all(cluster, now_ms, health);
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
