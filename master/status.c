#include "master/status.h"

#include <string.h>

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

static void link_disk_reports(const struct cluster *cluster, struct host *host)
{
    for (size_t i = 0; i < host->disks.count; i++)
        ((struct disk *)host->disks.items[i])->report = NULL;
    for (size_t i = 0; i < host->report.disk_count; i++) {
        struct disk *disk = index_find(&cluster->disks_by_id, &host->report.disks[i].id);

        if (disk && disk->host == host)
            disk->report = &host->report.disks[i];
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

void host_take_report(const struct cluster *cluster, struct host *host, struct host_report *report,
                      int64_t now_ms)
{
    if (!cs_id_equal(&report->incarnation, &host->report.incarnation))
        host->former_incarnation = host->report.incarnation;
    host_report_clear(&host->report);
    host->report = *report;
    *report = (struct host_report){0};
    host->up = host->reported = true;
    host->heard_ms = now_ms;
    link_disk_reports(cluster, host);
    link_volume_reports(host);
}

bool host_has_seen(const struct cluster *cluster, const struct host *host, uint64_t serial)
{
    return host->report.stamp.epoch == cluster->epoch && host->report.stamp.serial >= serial;
}

bool host_is_starting(const struct host *host)
{
    return host->up && host->report.stamp.epoch == 0;
}

int host_check_up(const struct host *host, struct cs_error *error)
{
    if (host->up)
        return 0;
    cs_error_set(error, CS_UNAVAILABLE, 0, "host %s is not up", host->record.name);
    return cs_hint(error, "start its endpoint; coldstore status says more");
}

bool disk_is_online(const struct disk *disk)
{
    return disk->host->up && disk->report && disk->report->online;
}

uint64_t volume_exported_size(const struct volume *volume)
{
    const struct host *host = volume->host;

    return host->up && host->report.serving && volume->report ? volume->report->exported_size : 0;
}

enum volume_state volume_state_of(const struct volume *volume)
{
    const struct volume_report *report = volume->report;

    if (report && report->unreadable.count > 0)
        return VOLUME_DAMAGED;
    if (volume_exported_size(volume) > 0)
        return VOLUME_SERVING;
    return !volume->host->up || (report && *report->problem) ? VOLUME_OFFLINE : VOLUME_STARTING;
}

const char *volume_problem(const struct cluster *cluster, const struct volume *volume)
{
    if (!volume->report || !*volume->report->problem || !host_has_seen(cluster, volume->host, volume->serial))
        return NULL;
    return volume->report->problem;
}

const struct disk *volume_missing_disk(const struct cluster *cluster, const struct volume *volume)
{
    for (size_t i = 0; i < volume->record.extent_count; i++) {
        const struct disk *disk = cluster_disk_of(cluster, &volume->record.extents[i]);

        if (!disk_is_online(disk))
            return disk;
    }
    return NULL;
}
