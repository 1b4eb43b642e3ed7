/* The problems of disks. */
#include "common/base/memory.h"
#include "master/api/views/assessment.h"
#include "master/plan/outdated_records.h"
#include "master/plan/upkeep/disk_lifecycle.h"
#include "master/state/spin_status.h"

enum {
    BRIEF_BURN_IN = 60 /* seconds: it is waited for like other work */
};

static void assess_retirement(const struct cluster *cluster, const struct disk *disk, struct health *health)
{
    CS_AUTO(retirement_plan) plan = {0};
    struct cs_error obstacle;
    const char *name = disk->record.name;
    const char *warning = disk_failure_warning(disk);
    CS_FREED char *because = warning ? cs_sprintf("; %s", warning) : cs_strdup("");

    if (disk_plan_retirement(cluster, disk, &plan, &obstacle) < 0) {
        health_note(health, warning ? GRADE_DEGRADED : GRADE_WARNING, "retirement", name,
                    cs_sprintf("%s%s", obstacle.message, because), "%s", obstacle.hint);
    } else if (disk->annotations.retirement == RETIREMENT_PROPOSED && disk_power(disk) != SPIN_SPINNING) {
        health_note(
            health, GRADE_NOTICE, "retirement", name,
            cs_sprintf("disk %s costs far more than its peers, and is copied off when it next spins", name),
            "coldstore disk retire does it now, or with --cancel keeps the disk");
    } else {
        health->moving = true;
        health->settled &= task_set_has(cluster->suspended, TASK_MOVE);
        health_note(health, warning ? GRADE_WARNING : GRADE_NOTICE, "retirement", name,
                    cs_sprintf("disk %s is retiring, and still has %zu of its members%s%s", name,
                               disk->groups.count, disk->volumes.count > 0 ? " and local volumes" : "",
                               because),
                    "do not pull it yet (coldstore wait)");
    }
}

static void assess_erasure(const struct disk *disk, struct health *health)
{
    const char *name = disk->record.name;
    const char *problem = disk->report && !disk->report->awaited ? disk->report->problem : "";

    if (disk->record.erasure == ERASURE_DONE)
        return;
    if (*problem)
        health_note(
            health, GRADE_WARNING, "erasure", name,
            cs_sprintf("the erasure of disk %s is held up: %s", name, problem),
            "it goes on by itself once that is mended; a disk that no longer works has to be destroyed");
    else
        health_note(health, GRADE_NOTICE, "erasure", name, cs_sprintf("disk %s is being erased", name),
                    "do not pull it yet (coldstore tasks)");
}

static void assess_lifecycle(const struct cluster *cluster, const struct disk *disk, struct health *health)
{
    const char *name = disk->record.name;

    health->settled &= !disk_is_burning_in(disk) || disk->record.burn_in > BRIEF_BURN_IN ||
                       task_set_has(cluster->suspended, TASK_BURN_IN) || !disk_is_online(disk);
    if (disk_is_retiring(disk))
        assess_retirement(cluster, disk, health);
    else if (disk->record.erasure != ERASURE_NONE)
        assess_erasure(disk, health);
    else if (disk->record.state == DISK_EXPIRED && disk->space.taken_count == 0 && disk_is_online(disk) &&
             !disk->annotations.lapsed)
        health_note(health,
                    disk_failure_warning(disk) || (disk->report && disk->report->burn_in == BURN_IN_FAILED)
                        ? GRADE_WARNING
                        : GRADE_NOTICE,
                    "retirement", name, cs_sprintf("disk %s holds nothing, and may be pulled", name),
                    "coldstore disk locate %s says where it is; then run coldstore disk forget %s", name,
                    name);
}

static void note_awaited(const struct disk *disk, struct health *health)
{
    const char *name = disk->record.name;
    const char *host = disk->record.host;

    health_note(health, GRADE_DEGRADED, "disk", name,
                disk->report && disk->report->spin.waiters
                    ? cs_sprintf("disk %s of host %s waits for its turn to spin up", name, host)
                : disk->arriving ? cs_sprintf("disk %s is on its way to host %s", name, host)
                                 : cs_sprintf("disk %s has yet to show on host %s", name, host),
                "wait for it (coldstore wait)");
}

static void note_offline(const struct disk *disk, const char *problem, struct health *health)
{
    const char *name = disk->record.name;

    health_note(health, GRADE_DEGRADED, "disk", name,
                cs_sprintf("disk %s of host %s is not online%s%s%s", name, disk->record.host,
                           disk->report && disk->report->absent ? ", and its device is missing" : "",
                           *problem ? ": " : "", problem),
                "check that the disk is connected, and %s; if it is lost, run coldstore disk replace %s "
                "PATH, or coldstore disk fail %s",
                *disk->record.bay ? "what coldstore fabric show says"
                                  : "at its path or one in the endpoint's \"search\"",
                name, name);
}

void assess_disk(const struct cluster *cluster, const struct disk *disk, struct health *health)
{
    const char *problem = disk->report ? disk->report->problem : "";

    assess_lifecycle(cluster, disk, health);
    health->settled &= !disk_is_awaited(disk) || disk->record.state == DISK_EXPIRED;
    health->settled &= !disk_is_in_question(disk);
    if (!host_speaks_for_itself(disk->host) || disk->record.state == DISK_EXPIRED ||
        (!disk->report && !host_has_seen(cluster, disk->host, disk->serial)))
        return;
    /* Its host awaits any disk that vanishes from a bay, but the Master knows that it has moved none. */
    if (disk_is_awaited(disk) && !disk->was_online)
        note_awaited(disk, health);
    else if (!disk_is_online(disk))
        note_offline(disk, disk->report && disk->report->absent && disk->report->awaited ? "" : problem,
                     health);
    else if (*problem)
        health_note(
            health, GRADE_DEGRADED, "disk", disk->record.name,
            cs_sprintf("disk %s of host %s has a problem: %s", disk->record.name, disk->record.host, problem),
            "see the endpoint's log; no new volume is put on the disk meanwhile");
}

void assess_outage(const struct status_scope *scope, struct health *health)
{
    size_t held = 0;

    foreach (const struct disk *disk, IN_INDEX(&scope->disks))
        held += disk->held;
    if (held > 0)
        health_note(health, GRADE_DEGRADED, "outage", "",
                    cs_sprintf("%zu disks have vanished together, so their rebuilds are held", held),
                    "check the power, switches and hosts that they share; run coldstore disk fail for each "
                    "that is really lost");
}
