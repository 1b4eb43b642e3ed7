#include "master/state/assignment.h"

#include "common/base/memory.h"
#include "master/state/district.h"

static void add_hosts_of_volume(const struct cluster *cluster, const struct volume *volume,
                                struct index *hosts)
{
    index_include(hosts, volume->host);
    for (size_t i = 0; i < volume_record_places(&volume->record); i++) {
        const struct extent *extent = volume_record_place(&volume->record, i);
        const struct group *group = cluster_group_of(cluster, extent);

        index_include(hosts, group ? group->host : cluster_disk_of(cluster, extent)->host);
        for (unsigned member = 0; group && member < group_width(&group->record); member++)
            if (member_keeps(&group->record, member, extent))
                index_include(hosts, group->disks[member]->host);
    }
}

struct index hosts_told_of_volume(const struct cluster *cluster, const struct volume *volume)
{
    struct index hosts = index_like(&cluster->hosts);

    add_hosts_of_volume(cluster, volume, &hosts);
    return hosts;
}

static void add_hosts_of_group(const struct cluster *cluster, const struct group *group, struct index *hosts)
{
    index_include(hosts, group->host);
    if (group->incoming)
        index_include(hosts, group->incoming->host);
    for (unsigned member = 0; member < group_width(&group->record); member++)
        index_include(hosts, group->disks[member]->host);
    for (size_t i = 0; i < group->volumes.count; i++)
        add_hosts_of_volume(cluster, group->volumes.items[i], hosts);
}

struct index hosts_told_of_group(const struct cluster *cluster, const struct group *group)
{
    struct index hosts = index_like(&cluster->hosts);

    add_hosts_of_group(cluster, group, &hosts);
    return hosts;
}

struct index hosts_told_of_disk(const struct cluster *cluster, const struct disk *disk)
{
    struct index hosts = index_like(&cluster->hosts);

    index_include(&hosts, disk->host);
    for (size_t i = 0; i < disk->groups.count; i++)
        add_hosts_of_group(cluster, disk->groups.items[i], &hosts);
    for (size_t i = 0; i < disk->incoming_groups.count; i++)
        add_hosts_of_group(cluster, disk->incoming_groups.items[i], &hosts);
    for (size_t i = 0; i < disk->volumes.count; i++)
        add_hosts_of_volume(cluster, disk->volumes.items[i], &hosts);
    return hosts;
}

uint64_t cluster_tell(struct cluster *cluster, struct index hosts)
{
    cluster->serial++;
    foreach (struct host *host, IN_INDEX(&hosts)) {
        host->serial = cluster->serial;
        host_mark_dirty(host);
    }
    index_clear(&hosts);
    return cluster->serial;
}

/* What goes into one assignment. */
struct assignment_parts {
    struct index volumes;
    struct index groups;
    struct index peers;
    struct index used_disks;
};

static void assignment_parts_clear(struct assignment_parts *parts)
{
    index_clear(&parts->volumes);
    index_clear(&parts->groups);
    index_clear(&parts->peers);
    index_clear(&parts->used_disks);
}

static bool keeps_volume(const struct group *group, unsigned member, const struct volume_record *volume)
{
    for (size_t i = 0; i < volume_record_places(volume); i++)
        if (member_keeps(&group->record, member, volume_record_place(volume, i)))
            return true;
    return false;
}

static void gather_from_disk(struct assignment_parts *parts, const struct disk *disk)
{
    index_include_all(&parts->volumes, &disk->volumes);
    index_include_all(&parts->groups, &disk->incoming_groups);
    foreach (struct group *group, IN_INDEX(&disk->groups)) {
        unsigned member = (unsigned)group_record_member_on(&group->record, &disk->record.id);

        index_include(&parts->groups, group);
        foreach (struct volume *volume, IN_INDEX(&group->volumes))
            if (keeps_volume(group, member, &volume->record))
                index_include(&parts->volumes, volume);
    }
}

static void gather_disk(struct assignment_parts *parts, struct disk *disk)
{
    index_include(&parts->peers, disk->host);
    index_include(&parts->used_disks, disk);
}

static void gather_places_of(struct assignment_parts *parts, const struct cluster *cluster,
                             const struct volume *volume)
{
    for (size_t i = 0; i < volume_record_places(&volume->record); i++) {
        const struct extent *extent = volume_record_place(&volume->record, i);

        if (extent_is_in_group(extent))
            index_include(&parts->groups, cluster_group_of(cluster, extent));
        else
            gather_disk(parts, cluster_disk_of(cluster, extent));
    }
}

static void gather_peers_of(struct assignment_parts *parts, const struct group *group)
{
    index_include(&parts->peers, group->host);
    if (group->incoming)
        gather_disk(parts, group->incoming);
    for (unsigned member = 0; member < group_width(&group->record); member++)
        gather_disk(parts, group->disks[member]);
}

static struct assignment_parts parts_of(const struct cluster *cluster, const struct host *host)
{
    struct assignment_parts parts = {index_like(&cluster->volumes_by_id), index_like(&cluster->groups),
                                     index_like(&cluster->hosts), index_like(&cluster->disks_by_id)};

    index_include_all(&parts.volumes, &host->volumes);
    index_include_all(&parts.groups, &host->groups);
    foreach (const struct group *group, IN_INDEX(&host->groups))
        index_include_all(&parts.volumes, &group->volumes);
    for (size_t i = 0; i < host->disks.count; i++)
        gather_from_disk(&parts, host->disks.items[i]);
    for (size_t i = 0; i < parts.volumes.count; i++)
        gather_places_of(&parts, cluster, parts.volumes.items[i]);
    for (size_t i = 0; i < parts.groups.count; i++)
        gather_peers_of(&parts, parts.groups.items[i]);
    return parts;
}

static struct peer peer_of(const struct host *host, const struct index *used_disks)
{
    struct peer peer = {0};

    CS_COPY(peer.name, host->record.name);
    CS_COPY(peer.address, host->record.address);
    foreach (const struct disk *disk, IN_INDEX(&host->disks))
        if (index_find(used_disks, &disk->record.id))
            *CS_APPEND(peer.disks, peer.disk_count) = disk->record.id;
    return peer;
}

/* A host that is not given a key says so in its report. */
static void add_keys(struct assignment *assignment, const struct cluster *cluster, const struct host *host)
{
    foreach (const struct volume *volume, IN_INDEX(&host->volumes)) {
        const struct volume_record *record = &volume->record;
        CS_AUTO(volume_key) key = {0};

        if (volume_record_is_encrypted(record) &&
            volume_key_unseal(&record->key, &record->id, &cluster->encryption.held, &key, CS_IGNORED) == 0)
            *CS_APPEND(assignment->keys, assignment->key_count) = (struct unsealed_key){record->id, key};
    }
}

struct assignment cluster_assignment(const struct cluster *cluster, const struct host *host)
{
    CS_AUTO(assignment_parts) parts = parts_of(cluster, host);
    struct assignment assignment = {.stamp = {cluster->epoch, host->serial},
                                    .may_postpone = true,
                                    .lineage = cluster->lineage,
                                    .parity_lag_ms = cluster->policy.parity_lag * 1000,
                                    .staggered_rebuild = cluster->policy.staggered_rebuild,
                                    .spin = cluster->policy.spin,
                                    .disk_format = cluster->disk_format};

    CS_COPY(assignment.host, host->record.name);
    for (size_t i = 0; i < host->disks.count; i++) {
        const struct disk *disk = host->disks.items[i];

        *CS_APPEND(assignment.disks, assignment.disk_count) = disk->record;
        assignment.disks[i].written = cs_max(disk->record.written, disk->written);
        if (disk->cut_off)
            *CS_APPEND(assignment.cut_off, assignment.cut_off_count) = disk->record.id;
    }
    foreach (const struct volume *volume, IN_INDEX(&parts.volumes))
        *CS_APPEND(assignment.volumes, assignment.volume_count) = volume_record_copy(&volume->record);
    foreach (const struct group *group, IN_INDEX(&parts.groups))
        *CS_APPEND(assignment.groups, assignment.group_count) = group->record;
    for (size_t i = 0; i < parts.peers.count; i++)
        if (parts.peers.items[i] != host)
            *CS_APPEND(assignment.peers, assignment.peer_count) =
                peer_of(parts.peers.items[i], &parts.used_disks);
    add_keys(&assignment, cluster, host);
    return assignment;
}
