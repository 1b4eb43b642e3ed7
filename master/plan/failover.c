#include "master/plan/failover.h"

#include <string.h>

#include "common/base/memory.h"
#include "master/state/status.h"

bool host_is_in_service(const struct host *host)
{
    return host->up && !host->record.drained && !host_is_starting(host);
}

/* When the Master itself is cut off, all hosts fall silent within a heartbeat of each other. */
static bool has_outlived(const struct cluster *cluster, const struct host *host, const struct host *silent,
                         int64_t now_ms)
{
    bool steady = now_ms - host->up_ms >= HOST_STEADY_MS;

    if (!silent->reported)
        return steady;
    return (steady || host->up_ms < silent->heard_ms) &&
           host->heard_ms - silent->heard_ms >= cluster->policy.host_timeout_ms / 2;
}

bool cluster_note_losses(struct cluster *cluster, int64_t now_ms)
{
    CS_AUTO(index) witnesses = index_like(&cluster->hosts);
    bool news = false;

    for (size_t i = 0; i < cluster->hosts.count; i++)
        if (((const struct host *)cluster->hosts.items[i])->up)
            index_append(&witnesses, cluster->hosts.items[i]);
    foreach (struct host *host, IN_INDEX(&cluster->hosts)) {
        if (host->up || host->lost)
            continue;
        host->out_ms = now_ms;
        for (size_t j = 0; !host->lost && !host_may_be_queueing(cluster, host, now_ms) && j < witnesses.count;
             j++)
            host->lost = has_outlived(cluster, witnesses.items[j], host, now_ms);
        if (host->lost)
            host_mark_dirty(host);
        host->was_lost |= host->lost;
        news |= host->lost;
    }
    return news;
}

static bool waits_for_fabric(const struct host *host, int64_t now_ms)
{
    for (size_t i = 0; now_ms - host->out_ms < FABRIC_CHANCE_MS && i < host->disks.count; i++)
        if (*((const struct disk *)host->disks.items[i])->record.bay)
            return true;
    return false;
}

static const struct host *member_in_service(const struct group *group)
{
    for (unsigned member = 0; member < group_width(&group->record); member++)
        if (host_is_in_service(group->disks[member]->host))
            return group->disks[member]->host;
    return NULL;
}

/* Where too few disks are left, initiators are better off waiting for the host than being given errors. */
static bool is_within_reach(const struct cluster *cluster, const struct extent *extent)
{
    const struct group *group = cluster_group_of(cluster, extent);
    unsigned count = 0;

    for (unsigned member = 0; group && member < group_width(&group->record); member++)
        count += group->disks[member]->host->up;
    return cluster_disk_of(cluster, extent)->host->up || (group && count >= group->record.data);
}

/* The first host that has a part of the volume, if all of it can be reached. */
static const struct host *any_exporter(const struct cluster *cluster, const struct volume_record *volume)
{
    const struct host *found = NULL;

    for (size_t i = 0; i < volume->extent_count; i++) {
        const struct group *group = cluster_group_of(cluster, &volume->extents[i]);
        const struct host *host = cluster_disk_of(cluster, &volume->extents[i])->host;

        if (!is_within_reach(cluster, &volume->extents[i]))
            return NULL;
        if (!found)
            found = host_is_in_service(host) ? host : group ? member_in_service(group) : NULL;
    }
    return found;
}

static const struct host *any_host(const struct cluster *cluster)
{
    for (size_t i = 0; i < cluster->hosts.count; i++)
        if (host_is_in_service(cluster->hosts.items[i]))
            return cluster->hosts.items[i];
    return NULL;
}

static bool are_in_one_row_set(const struct volume_record *a, const struct volume_record *b)
{
    return a->extent_count == 1 && b->extent_count == 1 && !a->deleting && !b->deleting &&
           a->created == b->created && strcmp(a->service, b->service) == 0 &&
           a->extents[0].start == b->extents[0].start && a->extents[0].segments == b->extents[0].segments;
}

/* Rows can be written only while one host exports the whole set, so each volume goes where the first one
 * does. */
static const struct volume *first_of_row_set(const struct cluster *cluster, const struct volume *volume)
{
    const struct group *group =
        volume->record.extent_count == 1 ? cluster_group_of(cluster, volume->record.extents) : NULL;
    const struct volume *first = volume;

    if (!group || !is_within_reach(cluster, volume->record.extents))
        return volume;
    for (size_t i = 0; i < group->volumes.count; i++) {
        const struct volume *other = group->volumes.items[i];

        if (are_in_one_row_set(&other->record, &volume->record) &&
            other->record.extents[0].slot < first->record.extents[0].slot &&
            is_within_reach(cluster, other->record.extents))
            first = other;
    }
    return first;
}

const struct host *next_exporter(const struct cluster *cluster, const struct volume *volume, int64_t now_ms)
{
    if (!host_is_out(volume->host) && !volume->follows)
        return NULL;

    const struct volume *guide = host_is_out(volume->host) ? first_of_row_set(cluster, volume) : volume;
    const struct disk *first = cluster_first_disk(cluster, guide);

    if (first && first->host != volume->host && host_is_in_service(first->host))
        return first->host;
    if (!host_is_out(volume->host) ||
        (first && host_is_out(first->host) && waits_for_fabric(first->host, now_ms)))
        return NULL;
    return first ? any_exporter(cluster, &guide->record) : any_host(cluster);
}

/* All I/O passes through the coordinator, so it stays with an exporter. */
const struct host *next_coordinator(const struct group *group, int64_t now_ms)
{
    const struct host *exporter = NULL;

    foreach (const struct volume *volume, IN_INDEX(&group->volumes)) {
        if (volume->host == group->host && !host_is_out(group->host))
            return NULL;
        if (!exporter && !volume->record.deleting && host_is_in_service(volume->host))
            exporter = volume->host;
    }
    if (exporter || !host_is_out(group->host))
        return exporter;
    return waits_for_fabric(group->host, now_ms) ? NULL : member_in_service(group);
}

static const char *why_not(const struct host *host, const char *otherwise)
{
    return host->lost ? "which has fallen silent" : host->record.drained ? "which is drained" : otherwise;
}

bool fail_over_group(const struct group *group, struct moment now, struct maintenance_step *step)
{
    const struct host *host = next_coordinator(group, now.ms);

    if (!host)
        return false;
    put_next_revision(step, group)->epoch++;
    CS_COPY(step->group.host, host->record.name);
    return announce(step, "failover", "host %s coordinates group %s in place of %s, %s", host->record.name,
                    cs_id_text(&group->record.id).text, group->record.host,
                    why_not(group->host, "which exports none of its volumes"));
}

bool fail_over_volume(const struct cluster *cluster, const struct volume *volume, struct moment now,
                      struct maintenance_step *step)
{
    const struct host *host = next_exporter(cluster, volume, now.ms);

    if (!host)
        return false;
    step->kind = MAINTENANCE_PUT_VOLUME;
    step->volume = volume_record_copy(&volume->record);
    step->volume.revision++;
    CS_COPY(step->volume.host, host->record.name);
    return announce(step, "failover", "host %s exports volume %s in place of %s, %s", host->record.name,
                    volume->record.name, volume->record.host,
                    why_not(volume->host, "which no longer has its first disk"));
}
