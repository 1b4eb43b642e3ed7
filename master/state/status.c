#include "master/state/status.h"

#include <string.h>

#include "common/base/memory.h"
#include "master/state/district.h"

int host_judge_report(const struct host *host, const struct host_report *report, struct cs_error *error)
{
    if (cs_id_equal(&report->incarnation, &host->report.incarnation))
        return !host->reported || report->number > host->report.number;
    if (!host->up)
        return 1;
    if (strcmp(report->address, host->record.address) != 0) {
        cs_error_set(error, CS_BUSY, 0, "host %s already runs at %s", report->name, host->record.address);
        return cs_hint(error, "give each endpoint a name of its own");
    }
    return !cs_id_equal(&report->incarnation, &host->former_incarnation);
}

struct disk *host_reported_disk(const struct cluster *cluster, const struct host *host,
                                const struct host_report *report, size_t index)
{
    struct disk *likely = index < host->disks.count ? host->disks.items[index] : NULL;
    const struct cs_id *id = &report->disks[index].id;

    return likely && cs_id_equal(&likely->record.id, id) ? likely : index_find(&cluster->disks_by_id, id);
}

static void link_disk_reports(const struct cluster *cluster, struct host *host)
{
    for (size_t i = 0; i < host->disks.count; i++)
        ((struct disk *)host->disks.items[i])->report = NULL;
    for (size_t i = 0; i < host->report.disk_count; i++) {
        struct disk *disk = host_reported_disk(cluster, host, &host->report, i);

        if (disk && disk->host == host) {
            disk->report = &host->report.disks[i];
            disk->written = cs_max(disk->written, disk->report->written);
            disk->was_online |= disk->report->online;
            disk->arriving &= !disk->report->online;
        }
    }
}

static void link_volume_reports(struct host *host)
{
    for (size_t i = 0; i < host->volumes.count; i++)
        ((struct volume *)host->volumes.items[i])->report = NULL;
    for (size_t i = 0; i < host->report.volume_count; i++) {
        struct volume *volume = index_find(&host->volumes, &host->report.volumes[i].id);

        if (volume)
            volume->report = &host->report.volumes[i];
    }
}

static void link_group_reports(struct host *host)
{
    for (size_t i = 0; i < host->groups.count; i++)
        ((struct group *)host->groups.items[i])->report = NULL;
    for (size_t i = 0; i < host->report.group_count; i++) {
        struct group *group = index_find(&host->groups, &host->report.groups[i].id);

        if (group)
            group->report = &host->report.groups[i];
    }
}

void host_take_report(const struct cluster *cluster, struct host *host, struct host_report *report,
                      int64_t now_ms)
{
    bool restarted = !cs_id_equal(&report->incarnation, &host->report.incarnation);

    if (restarted) {
        host->former_incarnation = host->report.incarnation;
        foreach (struct disk *disk, IN_INDEX(&host->disks))
            disk->was_online = false;
    }
    if (restarted || !host->up)
        host->up_ms = now_ms;
    host_report_clear(&host->report);
    host->report = *report;
    *report = (struct host_report){0};
    host->up = host->reported = true;
    host->lost = false;
    host->heard_ms = now_ms;
    host_mark_dirty(host);
    link_disk_reports(cluster, host);
    link_volume_reports(host);
    link_group_reports(host);
}

bool host_has_seen(const struct cluster *cluster, const struct host *host, uint64_t serial)
{
    return host->report.stamp.epoch == cluster->epoch && host->report.stamp.serial >= serial &&
           !host->report.on_hold;
}

bool host_has_stored(const struct cluster *cluster, const struct host *host, uint64_t serial,
                     const struct cs_id *id)
{
    return host_has_seen(cluster, host, serial) &&
           !cs_id_is_among(id, host->report.postponed, host->report.postponed_count);
}

bool hosts_have_stored(const struct cluster *cluster, struct index hosts, uint64_t serial,
                       const struct cs_id *id)
{
    bool seen = true;

    foreach (const struct host *host, IN_INDEX(&hosts))
        seen &= !host->up || host_has_stored(cluster, host, serial, id);
    index_clear(&hosts);
    return seen;
}

bool host_is_starting(const struct host *host)
{
    return host->up && (host->report.stamp.epoch == 0 || (host->report.on_hold && host->disks.count > 0));
}

bool host_may_be_queueing(const struct cluster *cluster, const struct host *host, int64_t now_ms)
{
    return !host->reported && host->present && now_ms - cluster->arrival_ms < ARRIVAL_GAP_MS;
}

int host_check_up(const struct host *host, struct cs_error *error)
{
    if (host->up)
        return 0;
    cs_error_set(error, CS_UNAVAILABLE, 0, "host %s is not up", host->record.name);
    return cs_hint(error, "start its endpoint; coldstore status says more");
}

int host_check_ready(const struct host *host, struct cs_error *error)
{
    if (host_is_starting(host))
        return cs_fail(error, CS_UNAVAILABLE, "host %s is still starting", host->record.name);
    return host_check_up(host, error);
}

bool host_outlived_records(const struct cluster *cluster, const struct host *host)
{
    return cluster->disks.count == 0 && host->report.disk_count + host->report.volume_count > 0;
}

bool host_is_ahead(const struct cluster *cluster, const struct host *host)
{
    const struct order_stamp *stamp = &host->report.stamp;

    if (stamp->epoch < cluster->epoch)
        return false;
    if (host->report.keeps_lineage)
        return !cs_id_equal(&host->report.term, &cluster->lineage.term);
    if (cluster->disks.count > 0)
        return false;
    return stamp->epoch > cluster->epoch || stamp->serial > host->serial ||
           host_outlived_records(cluster, host);
}

bool disk_is_online(const struct disk *disk)
{
    return disk->host->up && disk->report && disk->report->online;
}

bool disk_is_awaited(const struct disk *disk)
{
    return disk->host->up && (disk->report ? disk->report->awaited : *disk->record.bay && !disk->cut_off);
}

bool disk_is_gone(const struct disk *disk)
{
    return disk->record.state == DISK_EXPIRED && disk->host->up && disk->report && !disk->report->online;
}

bool disk_is_usable(const struct disk *disk)
{
    return disk_is_enlisted(disk) && disk_is_online(disk) && !*disk->report->problem;
}
