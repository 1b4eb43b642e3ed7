/* Builds clusters in memory, with hosts that report what a test wants. */
#pragma once

#include "tests/unit/refusal.h"

#include "common/base/memory.h"
#include "common/records/geometry.h"
#include "master/plan/volume_lifecycle.h"
#include "master/state/assignment.h"
#include "master/state/volume_status.h"

enum {
    SAMPLE_EPOCH = 5
};

/* Stale members are being brought up to date, and a test takes away those that are not there. */
static inline struct group_report sample_group_report(const struct group *group)
{
    struct group_report report = {.id = group->record.id,
                                  .revision = group->record.revision,
                                  .member_count = group_width(&group->record)};

    for (unsigned member = 0; member < report.member_count; member++)
        report.members[member] = group->record.members[member].stale ? MEMBER_RECOVERING : MEMBER_CURRENT;
    return report;
}

/* The report of a host that has carried out all of its assignment. */
static inline struct host_report sample_report(const struct cluster *cluster, const struct host *host)
{

    struct host_report report = {.incarnation = {{1}},
                                 .number = host->report.number + 1,
                                 .stamp = {cluster->epoch, host->serial},
                                 .serving = true};

    for (size_t i = 0; i < host->disks.count; i++) {
        const struct disk *disk = host->disks.items[i];

        *CS_APPEND(report.disks, report.disk_count) = (struct disk_report){
            .id = disk->record.id, .online = true, .spin = {SPIN_SPINNING, .holds = true}};
        CS_COPY(report.disks[i].bay, disk->record.bay);
    }
    for (size_t i = 0; i < host->volumes.count; i++) {
        const struct volume_record *volume = &((const struct volume *)host->volumes.items[i])->record;

        *CS_APPEND(report.volumes, report.volume_count) = (struct volume_report){
            .id = volume->id,
            .revision = volume->revision,
            .exported_size = volume->deleting ? 0 : volume_record_served_size(volume),
            .move = {.since = volume->move.since, .done = true},
        };
    }
    for (size_t i = 0; i < host->groups.count; i++)
        *CS_APPEND(report.groups, report.group_count) = sample_group_report(host->groups.items[i]);
    return report;
}

static inline void sample_obey(const struct cluster *cluster, struct host *host)
{
    struct host_report report = sample_report(cluster, host);

    host_take_report(cluster, host, &report, 0);
}

/* These are for a test to edit. */
static inline struct disk_report *said_of_disk(const struct disk *disk)
{
    return (struct disk_report *)disk->report;
}

static inline struct volume_report *said_of_volume(const struct volume *volume)
{
    return (struct volume_report *)volume->report;
}

static inline struct host *sample_host(struct cluster *cluster, const char *name, const char *rack)
{
    struct host_record record = {.disk_format = CS_DISK_FORMAT_NEWEST};

    CS_COPY(record.name, name);
    CS_COPY(record.rack, rack);

    struct host *host = cluster_put_host(cluster, &record);

    sample_obey(cluster, host);
    return host;
}

/* The disks are named d1, d2, ... */
static inline struct disk *sample_disk(struct cluster *cluster, struct host *host, uint64_t segments)
{
    struct disk_record record = {.id = cs_id_random(),
                                 .state = DISK_CONTRIBUTING,
                                 .size = segments * CS_SEGMENT_BYTES,
                                 .segments = segments};
    struct cs_error error;

    cs_format(record.name, sizeof record.name, "d%u", cluster->numbered_disks + 1);
    CS_COPY(record.host, host->record.name);
    assert_done(cluster_put_disk(cluster, &record, &(struct disk_annotations){0}, &error), error);
    sample_obey(cluster, host);
    return index_find(&cluster->disks, record.name);
}

/* Takes the record. */
static inline struct volume *sample_put(struct cluster *cluster, struct volume_record record)
{
    CS_AUTO(volume_record) held = record;
    struct cs_error error;

    assert_done(cluster_put_volume(cluster, &held, &error), error);
    return index_find(&cluster->volumes_by_id, &held.id);
}

/* A volume that is served. They are named v1, v2, ... */
static inline struct volume *sample_volume(struct cluster *cluster, const struct disk *disk, uint64_t start,
                                           uint64_t segments)
{
    struct volume_record record = {.id = cs_id_random(),
                                   .size = segments * CS_SEGMENT_BYTES,
                                   .revision = 2,
                                   .target_id = cluster->last_target_id + 1};

    cs_format(record.name, sizeof record.name, "v%u", record.target_id);
    CS_COPY(record.host, disk->record.host);
    *CS_APPEND(record.extents, record.extent_count) =
        (struct extent){.disk = disk->record.id, .start = start, .segments = segments};

    struct volume *volume = sample_put(cluster, record);

    sample_obey(cluster, volume->host);
    return volume;
}
