#include "master/state/cluster.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "master/state/district.h"

struct cluster cluster_of(uint64_t epoch)
{
    struct cluster cluster = {
        .epoch = epoch,
        .serial = 1,
        .hosts = index_by_name(offsetof(struct host, record.name)),
        .disks = index_by_name(offsetof(struct disk, record.name)),
        .disks_by_id = index_by_id(offsetof(struct disk, record.id)),
        .volumes = index_by_name(offsetof(struct volume, record.name)),
        .volumes_by_id = index_by_id(offsetof(struct volume, record.id)),
        .deleting = index_by_id(offsetof(struct volume, record.id)),
        .groups = index_by_id(offsetof(struct group, record.id)),
        .leases = index_by_name(offsetof(struct lease, record.service)),
        .archives = index_by_name(offsetof(struct archive, record.service)),
        .mirrors = index_by_name(offsetof(struct mirror, key)),
        .units = index_by_name(offsetof(struct unit, name)),
        .s3 = gateway_table_empty(),
    };

    districts_update(&cluster, NULL);
    return cluster;
}

static void free_host(struct host *host)
{
    index_clear(&host->disks);
    index_clear(&host->volumes);
    index_clear(&host->groups);
    host_report_clear(&host->report);
    assignment_digest_clear(&host->taken);
    free(host);
}

void disk_free(struct disk *disk)
{
    space_clear(&disk->space);
    index_clear(&disk->groups);
    index_clear(&disk->incoming_groups);
    index_clear(&disk->covered);
    index_clear(&disk->volumes);
    free(disk);
}

void group_free(struct group *group)
{
    for (unsigned slot = 0; slot < group->record.data; slot++)
        space_clear(&group->slots[slot]);
    index_clear(&group->volumes);
    free(group);
}

void volume_free(struct volume *volume)
{
    volume_record_clear(&volume->record);
    free(volume->setback.damage);
    free(volume);
}

static void archive_free(struct archive *archive)
{
    archive_record_clear(&archive->record);
    free(archive);
}

void cluster_clear(struct cluster *cluster)
{
    for (size_t i = 0; i < cluster->volumes_by_id.count; i++)
        volume_free(cluster->volumes_by_id.items[i]);
    for (size_t i = 0; i < cluster->groups.count; i++)
        group_free(cluster->groups.items[i]);
    for (size_t i = 0; i < cluster->disks.count; i++)
        disk_free(cluster->disks.items[i]);
    for (size_t i = 0; i < cluster->hosts.count; i++)
        free_host(cluster->hosts.items[i]);
    for (size_t i = 0; i < cluster->forgotten_disks.count; i++)
        disk_free(cluster->forgotten_disks.items[i]);
    for (size_t i = 0; i < cluster->forgotten_hosts.count; i++)
        free_host(cluster->forgotten_hosts.items[i]);
    for (size_t i = 0; i < cluster->units.count; i++)
        unit_free(cluster->units.items[i]);
    for (size_t i = 0; i < cluster->leases.count; i++)
        free(cluster->leases.items[i]);
    foreach (struct archive *archive, IN_INDEX(&cluster->archives))
        archive_free(archive);
    for (size_t i = 0; i < cluster->mirrors.count; i++)
        free(cluster->mirrors.items[i]);
    index_clear(&cluster->archives);
    index_clear(&cluster->mirrors);
    districts_clear(cluster);
    gateway_table_clear(&cluster->s3);
    index_clear(&cluster->forgotten_disks);
    index_clear(&cluster->forgotten_hosts);
    index_clear(&cluster->leases);
    index_clear(&cluster->units);
    index_clear(&cluster->groups);
    index_clear(&cluster->deleting);
    index_clear(&cluster->volumes_by_id);
    index_clear(&cluster->volumes);
    index_clear(&cluster->disks_by_id);
    index_clear(&cluster->disks);
    index_clear(&cluster->hosts);
}

void cluster_put_lease(struct cluster *cluster, const struct lease_record *record, int64_t now_ms)
{
    struct lease *lease = index_find(&cluster->leases, record->service);
    struct lease next = {*record, now_ms};

    if (lease)
        *lease = next;
    else
        index_add(&cluster->leases, cs_duplicate(&next, 1, sizeof next));
}

void cluster_put_archive(struct cluster *cluster, const char *service, const struct archive_record *record)
{
    struct archive *former = index_find(&cluster->archives, service);
    struct archive next = former ? *former : (struct archive){0};

    if (former)
        index_remove(&cluster->archives, former);
    if (record) {
        next.record = archive_record_copy(record);
        next.summaries++;
        next.repair.retry_ms = 0;
        index_add(&cluster->archives, cs_duplicate(&next, 1, sizeof next));
    }
    if (former)
        archive_free(former);
}

void cluster_put_mirror(struct cluster *cluster, const char *key, const struct mirror *record)
{
    struct mirror *present = index_find(&cluster->mirrors, key);

    if (present && record) {
        *present = *record;
    } else if (record) {
        index_add(&cluster->mirrors, cs_duplicate(record, 1, sizeof *record));
    } else if (present) {
        index_remove(&cluster->mirrors, present);
        free(present);
    }
}

int cluster_check_holder(const struct cluster *cluster, const char *service, const struct cs_id *holder,
                         struct cs_error *error)
{
    return lease_check_holder(index_find(&cluster->leases, service), service, holder, error);
}

static void *find_named(const struct index *index, const char *kind, const char *name, struct cs_error *error)
{
    void *found = index_find(index, name);

    if (!found && cs_name_check(kind, name, error) == 0) {
        cs_error_set(error, CS_NOT_FOUND, 0, "there is no %s named %s", kind, name);
        cs_error_advise(error, "coldstore %s list shows the names", kind);
    }
    return found;
}

struct disk *cluster_disk_named(const struct cluster *cluster, const char *name, struct cs_error *error)
{
    return find_named(&cluster->disks, "disk", name, error);
}

struct host *cluster_host_named(const struct cluster *cluster, const char *name, struct cs_error *error)
{
    struct host *host = find_named(&cluster->hosts, "host", name, error);

    if (!host && error->code == CS_NOT_FOUND)
        cs_error_advise(error, "coldstore status shows the hosts");
    return host;
}

struct volume *cluster_volume_named(const struct cluster *cluster, const char *name, struct cs_error *error)
{
    return find_named(&cluster->volumes, "volume", name, error);
}

struct group *cluster_group_with_id(const struct cluster *cluster, const struct cs_id *id,
                                    struct cs_error *error)
{
    struct group *group = index_find(&cluster->groups, id);

    if (!group)
        cs_error_set(error, CS_NOT_FOUND, 0, "there is no group %s", cs_id_text(id).text);
    return group;
}

struct group *cluster_group_of(const struct cluster *cluster, const struct extent *extent)
{
    return extent_is_in_group(extent) ? index_find(&cluster->groups, &extent->group) : NULL;
}

struct disk *cluster_disk_of(const struct cluster *cluster, const struct extent *extent)
{
    const struct group *group = cluster_group_of(cluster, extent);

    return group ? group->disks[extent->slot] : index_find(&cluster->disks_by_id, &extent->disk);
}

struct disk *cluster_first_disk(const struct cluster *cluster, const struct volume *volume)
{
    return volume->record.extent_count > 0 ? cluster_disk_of(cluster, &volume->record.extents[0]) : NULL;
}

struct index hosts_in_unit(const struct cluster *cluster, const char *unit)
{
    const struct index *near = &district_of_name(cluster, unit)->hosts;
    struct index hosts = index_like(&cluster->hosts);

    foreach (struct host *host, IN_INDEX(near))
        if (strcmp(host->record.unit, unit) == 0)
            index_add(&hosts, host);
    return hosts;
}

struct index unit_disks(const struct cluster *cluster, const struct unit *unit)
{
    CS_AUTO(index) hosts = hosts_in_unit(cluster, unit->name);
    struct index disks = index_like(&cluster->disks);

    foreach (const struct host *host, IN_INDEX(&hosts))
        foreach (struct disk *disk, IN_INDEX(&host->disks))
            if (*disk->record.bay)
                index_add(&disks, disk);
    return disks;
}

const struct volume *local_volume_on(const struct disk *disk)
{
    foreach (const struct volume *volume, IN_INDEX(&disk->volumes))
        for (size_t i = 0; !volume->record.deleting && i < volume->record.extent_count; i++)
            if (cs_id_equal(&volume->record.extents[i].disk, &disk->record.id))
                return volume;
    return NULL;
}

const struct volume *first_live_volume(const struct index *volumes)
{
    foreach (const struct volume *volume, IN_INDEX(volumes))
        if (!volume->record.deleting)
            return volume;
    return NULL;
}
