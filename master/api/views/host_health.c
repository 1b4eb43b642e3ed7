/* The problems of hosts, units and Controllers. */
#include "common/base/memory.h"
#include "master/api/views/assessment.h"
#include "master/plan/outdated_records.h"
#include "master/plan/switching.h"

/* Everything that it had has been switched or rebuilt elsewhere. */
static bool is_dispensable(const struct host *host)
{
    foreach (const struct disk *disk, IN_INDEX(&host->disks))
        if (disk->record.state != DISK_EXPIRED || disk->space.taken_count > 0)
            return false;
    return !first_live_volume(&host->volumes) &&
           (host->disks.count > 0 || *host->record.unit || host->record.drained) && host->groups.count == 0;
}

static void assess_running_host(const struct cluster *cluster, const struct host *host, struct health *health)
{
    const char *name = host->record.name;

    if (host->report.stamp.epoch > cluster->epoch)
        health_note(
            health, GRADE_DEGRADED, "host", name,
            cs_sprintf("host %s has obeyed a later Master than ZooKeeper knows of", name),
            "ZooKeeper's data was lost or is an old copy: stop the Masters and put the right data back");
    else if (*host->push_problem)
        health_note(health, GRADE_DEGRADED, "host", name,
                    cs_sprintf("host %s does not take its assignment: %s", name, host->push_problem),
                    "see its endpoint's log, and check that the Master can reach its \"listen\" address");
    else if (host_is_starting(host))
        health_note(health, GRADE_DEGRADED, "host", name, cs_sprintf("host %s is starting", name),
                    "wait for it (coldstore wait)");
    else if (!host->report.serving)
        health_note(health, GRADE_DEGRADED, "host", name,
                    cs_sprintf("the iSCSI portal of host %s is closed", name),
                    "if it stays so, see the logs of its endpoint and its tgtd");
    else if (host->record.drained)
        health_note(health, GRADE_NOTICE, "host", name,
                    cs_sprintf("host %s is drained, and is given no work", name),
                    "when it is ready, run coldstore host restore %s", name);
}

void assess_host(const struct cluster *cluster, const struct host *host, struct health *health)
{
    const char *name = host->record.name;

    if (!host->up && is_dispensable(host)) {
        health_note(health, host->record.drained ? GRADE_NOTICE : GRADE_WARNING, "host", name,
                    cs_sprintf("host %s is down, and nothing depends on it any more", name), "%s",
                    *host->record.unit
                        ? "when it is back, coldstore host restore gives it its disks again"
                        : "if it comes back, the disks that were only away contribute again; if it is gone, "
                          "run coldstore host forget");
        return;
    }
    health->settled &= host->up && host->report.serving && !host_is_ahead(cluster, host) &&
                       host_is_in_line(cluster, host) && host->report.postponed_count == 0;
    if (!host->up && host->present)
        health_note(health, GRADE_DEGRADED, "host", name,
                    cs_sprintf("host %s is in ZooKeeper but silent%s", name,
                               host->volumes.count ? ", so its volumes may not be served" : ""),
                    "see its endpoint's log, and check the network between it and the Master");
    else if (!host->up)
        health_note(health, GRADE_DEGRADED, "host", name,
                    cs_sprintf("host %s is down%s", name,
                               host->volumes.count ? ", so its volumes are not served" : ""),
                    "start its endpoint; coldstore up DIR restarts a cluster that it made");
    else if (!records_are_outdated(cluster))
        assess_running_host(cluster, host, health);
}

static void assess_controllers(const struct unit *unit, int64_t now_ms, struct health *health)
{
    for (size_t i = 0; i < CS_COUNT(unit->controllers); i++) {
        const struct unit_report *report = &unit->controllers[i].report;

        if (*report->host && !controller_is_alive(&unit->controllers[i], now_ms))
            health_note(
                health, GRADE_WARNING, "controller", report->host,
                cs_sprintf("the Controller of unit %s on host %s is silent", unit->name, report->host),
                "start it; without one, no disk can be switched");
        else if (*report->problem)
            health_note(health, GRADE_WARNING, "controller", report->host,
                        cs_sprintf("the Controller of unit %s on host %s cannot use its board: %s",
                                   unit->name, report->host, report->problem),
                        "check the board and its cable; without one, no disk can be switched");
    }
}

/* A part that the fabric has routed around does no harm, and disks that it cuts off have problems of their
 * own. */
static void assess_unit(const struct cluster *cluster, const struct unit *unit, int64_t now_ms,
                        struct health *health)
{
    CS_AUTO(index) disks = unit_disks(cluster, unit);
    const struct unit_report *view = unit_view(unit, now_ms);

    health->settled &= !view || (!unit->switching && switching_due(cluster, unit, now_ms) == SWITCHING_DONE);
    foreach (const struct part_fault *fault, IN_ARRAY(unit->faults, unit->fault_count)) {
        CS_FREED char *part = cs_sprintf("%s/%s", unit->name, fault->part);

        if (fault_matters(&disks, fault))
            health_note(health, fault->is_bay ? GRADE_NOTICE : GRADE_WARNING, "part", part,
                        cs_sprintf("unit %s: %s", unit->name, fault->what), "%s", fault->action);
    }
    for (size_t i = 0; view && cluster->disks.count > 0 && i < view->bay_count; i++) {
        if (!view->bays[i].seen || !bay_is_vacant(&disks, &view->bays[i]))
            continue;

        CS_FREED char *bay = cs_sprintf("%s/%s", unit->name, view->bays[i].name);

        health_note(health, GRADE_NOTICE, "bay", bay,
                    cs_sprintf("bay %s of unit %s has a disk that is not in the cluster", view->bays[i].name,
                               unit->name),
                    "coldstore disk add --bay takes it, as adopt_blank does if it is blank");
    }
}

void assess_units(const struct cluster *cluster, const struct status_scope *scope, bool beyond,
                  int64_t now_ms, struct health *health)
{
    CS_AUTO(index) leaderless = index_by_name(offsetof(struct host, record.unit));

    foreach (struct host *host, IN_INDEX(beyond ? &cluster->hosts : &scope->hosts)) {
        const struct unit *unit = index_find(&cluster->units, host->record.unit);

        if (!*host->record.unit || (unit && unit_view(unit, now_ms)) ||
            index_find(&leaderless, host->record.unit))
            continue;
        index_add(&leaderless, host);
        health_note(health, GRADE_DEGRADED, "unit", host->record.unit,
                    cs_sprintf("unit %s has no primary Controller, so its disks cannot be switched",
                               host->record.unit),
                    "if it stays so for more than a few seconds, start a Controller, and see its log");
    }
    foreach (const struct unit *unit, IN_INDEX(&cluster->units)) {
        bool is_within = scope_has(scope, district_of_name(cluster, unit->name));

        if (is_within || (beyond && (unit->switching || unit->planned.count > 0)))
            assess_unit(cluster, unit, now_ms, health);
        if (is_within || beyond)
            assess_controllers(unit, now_ms, health);
    }
}
