#include "master/state/volume_status.h"

#include "common/base/memory.h"
#include "common/records/geometry.h"
#include "master/state/group_status.h"

uint64_t volume_exported_size(const struct volume *volume)
{
    const struct host *host = volume->host;

    return host->up && host->report.serving && volume->report ? volume->report->exported_size : 0;
}

static void locate_damage(const struct group *group, const struct volume_record *volume, size_t index,
                          struct cs_ranges *unreadable)
{
    const struct extent *extent = &volume->extents[index];
    uint64_t start = (extent->slot * group->record.segments + extent->start) * CS_SEGMENT_BYTES;
    uint64_t end = start + extent->segments * CS_SEGMENT_BYTES;

    foreach (const struct cs_range *range,
             IN_ARRAY(group->report->unreadable.items, group->report->unreadable.count)) {
        uint64_t from = cs_max(range->offset, start);
        uint64_t to = cs_min(range->offset + range->length, end);

        if (from < to)
            volume_record_locate(volume, index, from - start, to - from, unreadable);
    }
}

static bool is_old_copy(const struct disk *disk, const struct volume_record *volume)
{
    return discrepancies_have(&disk->host->report.discrepancies, DISCREPANCY_OLD_COPY, &disk->record.id,
                              &volume->id);
}

const struct disk *volume_old_copy(const struct cluster *cluster, const struct volume *volume)
{
    for (size_t i = 0; i < volume->record.extent_count; i++) {
        const struct disk *disk = cluster_disk_of(cluster, &volume->record.extents[i]);

        if (is_old_copy(disk, &volume->record))
            return disk;
    }
    return NULL;
}

struct cs_ranges volume_unreadable(const struct cluster *cluster, const struct volume *volume)
{
    const struct volume_record *record = &volume->record;
    struct cs_ranges unreadable = volume->report ? volume->report->unreadable : (struct cs_ranges){0};

    for (size_t i = 0; i < record->extent_count && !record->extents[i].fresh; i++) {
        const struct group *group = cluster_group_of(cluster, &record->extents[i]);
        const struct disk *disk = cluster_disk_of(cluster, &record->extents[i]);

        if (group && group->report)
            locate_damage(group, record, i, &unreadable);
        /* The exporter reports only on its own disks. */
        if (!group && disk->host != volume->host && disk->host->up && disk->report &&
            ((!disk->report->online && !disk->report->awaited) || is_old_copy(disk, record)))
            volume_record_locate(record, i, 0, record->extents[i].segments * CS_SEGMENT_BYTES, &unreadable);
    }
    return unreadable;
}

struct cs_ranges volume_unreachable(const struct cluster *cluster, const struct volume *volume,
                                    struct absentees *absentees)
{
    struct cs_ranges unreadable = volume_unreadable(cluster, volume);

    return volume_out_of_reach(cluster, volume, &unreadable, absentees);
}

bool volume_lacks_writes(const struct cluster *cluster, const struct volume *volume)
{
    for (size_t i = 0; i < volume->record.extent_count; i++) {
        const struct group *group = cluster_group_of(cluster, &volume->record.extents[i]);

        if (group && group_lacks_writes(group, &volume->record.extents[i]))
            return true;
    }
    return false;
}

enum volume_state volume_state_of(const struct cluster *cluster, const struct volume *volume)
{
    const struct volume_report *report = volume->report;
    struct cs_ranges unreadable = volume_unreadable(cluster, volume);
    CS_AUTO(absentees) absentees = absentees_none(cluster);

    if (unreadable.count > 0)
        return VOLUME_DAMAGED;
    if (volume_exported_size(volume) > 0)
        return volume_out_of_reach(cluster, volume, &unreadable, &absentees).count > 0 ? VOLUME_OFFLINE
                                                                                       : VOLUME_SERVING;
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
        const struct group *group = cluster_group_of(cluster, &volume->record.extents[i]);

        if (!disk_is_online(disk) && (!group || group_members_counting(group) < group->record.data))
            return disk;
    }
    return NULL;
}
