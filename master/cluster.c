#include "master/cluster.h"

#include <stdlib.h>

#include "common/memory.h"

struct cluster cluster_of(uint64_t epoch)
{
    return (struct cluster){
        .epoch = epoch,
        .hosts = index_by_name(offsetof(struct host, record.name)),
        .disks = index_by_name(offsetof(struct disk, record.name)),
        .disks_by_id = index_by_id(offsetof(struct disk, record.id)),
        .volumes = index_by_name(offsetof(struct volume, record.name)),
        .volumes_by_id = index_by_id(offsetof(struct volume, record.id)),
    };
}

static void free_host(struct host *host)
{
    index_clear(&host->disks);
    index_clear(&host->volumes);
    host_report_clear(&host->report);
    free(host);
}

static void free_disk(struct disk *disk)
{
    space_clear(&disk->space);
    free(disk);
}

static void free_volume(struct volume *volume)
{
    volume_record_clear(&volume->record);
    free(volume);
}

void cluster_clear(struct cluster *cluster)
{
    for (size_t i = 0; i < cluster->volumes_by_id.count; i++)
        free_volume(cluster->volumes_by_id.items[i]);
    for (size_t i = 0; i < cluster->disks.count; i++)
        free_disk(cluster->disks.items[i]);
    for (size_t i = 0; i < cluster->hosts.count; i++)
        free_host(cluster->hosts.items[i]);
    index_clear(&cluster->volumes_by_id);
    index_clear(&cluster->volumes);
    index_clear(&cluster->disks_by_id);
    index_clear(&cluster->disks);
    index_clear(&cluster->hosts);
}

struct host *cluster_put_host(struct cluster *cluster, const struct host_record *record)
{
    struct host *host = index_find(&cluster->hosts, record->name);

    if (host) {
        host->record = *record;
        return host;
    }
    host = cs_alloc(1, sizeof *host);
    *host = (struct host){
        .record = *record,
        .disks = index_by_name(offsetof(struct disk, record.name)),
        .volumes = index_by_id(offsetof(struct volume, record.id)),
        .serial = 1,
    };
    index_add(&cluster->hosts, host);
    return host;
}

static void count_numbered_disks(struct cluster *cluster)
{
    char name[CS_NAME_SIZE];

    while (cs_format(name, sizeof name, "d%u", cluster->numbered_disks + 1) &&
           index_find(&cluster->disks, name))
        cluster->numbered_disks++;
}

int cluster_check_disk(const struct cluster *cluster, const struct disk_record *record,
                       struct cs_error *error)
{
    if (!index_find(&cluster->hosts, record->host))
        return cs_fail(error, CS_DAMAGED, "disk %s is on host %s, which has no record", record->name,
                       record->host);
    if (index_find(&cluster->disks, record->name) || index_find(&cluster->disks_by_id, &record->id))
        return cs_fail(error, CS_DAMAGED, "disk %s has the name or the id of another", record->name);
    return 0;
}

int cluster_add_disk(struct cluster *cluster, const struct disk_record *record, struct cs_error *error)
{
    if (cluster_check_disk(cluster, record, error) < 0)
        return -1;

    struct host *host = index_find(&cluster->hosts, record->host);
    struct disk *disk = cs_alloc(1, sizeof *disk);

    *disk = (struct disk){
        .record = *record, .host = host, .serial = ++host->serial, .space = space_of(record->segments)};
    index_add(&cluster->disks, disk);
    index_add(&cluster->disks_by_id, disk);
    index_add(&host->disks, disk);
    count_numbered_disks(cluster);
    return 0;
}

struct disk *cluster_disk_of(const struct cluster *cluster, const struct extent *extent)
{
    return index_find(&cluster->disks_by_id, &extent->disk);
}

static struct run run_of(const struct extent *extent)
{
    return (struct run){extent->start, extent->segments};
}

static void release_extents(const struct cluster *cluster, const struct extent *extents, size_t count)
{
    for (size_t i = 0; i < count; i++)
        space_release(&cluster_disk_of(cluster, &extents[i])->space, run_of(&extents[i]));
}

/* Takes all of them or none. */
static bool take_extents(const struct cluster *cluster, const struct volume_record *record)
{
    for (size_t i = 0; i < record->extent_count; i++) {
        struct disk *disk = cluster_disk_of(cluster, &record->extents[i]);

        if (!disk || !space_take(&disk->space, run_of(&record->extents[i]))) {
            release_extents(cluster, record->extents, i);
            return false;
        }
    }
    return true;
}

/* Gives the space of `from` to `to`, if that fits. */
static bool exchange_extents(const struct cluster *cluster, const struct volume_record *from,
                             const struct volume_record *to)
{
    release_extents(cluster, from->extents, from->extent_count);
    if (take_extents(cluster, to))
        return true;
    take_extents(cluster, from);
    return false;
}

int cluster_check_volume(const struct cluster *cluster, const struct volume_record *record,
                         struct cs_error *error)
{
    const struct volume *same = index_find(&cluster->volumes_by_id, &record->id);
    const struct volume *namesake = index_find(&cluster->volumes, record->name);
    const struct volume_record *former = same ? &same->record : &(struct volume_record){0};

    if (!index_find(&cluster->hosts, record->host))
        return cs_fail(error, CS_DAMAGED, "volume %s is on host %s, which has no record", record->name,
                       record->host);
    if (namesake && namesake != same && !record->deleting)
        return cs_fail(error, CS_DAMAGED, "two volumes are named %s", record->name);
    if (!exchange_extents(cluster, former, record))
        return cs_fail(error, CS_DAMAGED, "volume %s has an extent that overlaps another, or is on no disk",
                       record->name);
    exchange_extents(cluster, record, former);
    return 0;
}

static void unlist_volume(struct cluster *cluster, struct volume *volume)
{
    if (!volume->record.deleting)
        index_remove(&cluster->volumes, volume);
    index_remove(&volume->host->volumes, volume);
    volume->host->serial++;
}

static void list_volume(struct cluster *cluster, struct volume *volume)
{
    struct host *host = index_find(&cluster->hosts, volume->record.host);

    if (host != volume->host)
        volume->report = NULL;
    volume->host = host;
    volume->serial = ++host->serial;
    index_add(&host->volumes, volume);
    if (!volume->record.deleting)
        index_add(&cluster->volumes, volume);
}

int cluster_put_volume(struct cluster *cluster, const struct volume_record *record, struct cs_error *error)
{
    if (cluster_check_volume(cluster, record, error) < 0)
        return -1;

    struct volume *volume = index_find(&cluster->volumes_by_id, &record->id);

    if (volume) {
        unlist_volume(cluster, volume);
    } else {
        volume = cs_alloc(1, sizeof *volume);
        volume->record.id = record->id;
        index_add(&cluster->volumes_by_id, volume);
    }
    exchange_extents(cluster, &volume->record, record);
    volume_record_clear(&volume->record);
    volume->record = volume_record_copy(record);
    list_volume(cluster, volume);
    cluster->last_target_id = (unsigned)cs_max(cluster->last_target_id, record->target_id);
    return 0;
}

void cluster_remove_volume(struct cluster *cluster, struct volume *volume)
{
    release_extents(cluster, volume->record.extents, volume->record.extent_count);
    unlist_volume(cluster, volume);
    index_remove(&cluster->volumes_by_id, volume);
    free_volume(volume);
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

struct volume *cluster_volume_named(const struct cluster *cluster, const char *name, struct cs_error *error)
{
    return find_named(&cluster->volumes, "volume", name, error);
}

struct assignment cluster_assignment(const struct cluster *cluster, const struct host *host)
{
    struct assignment assignment = {.stamp = {cluster->epoch, host->serial}};

    for (size_t i = 0; i < host->disks.count; i++) {
        const struct disk *disk = host->disks.items[i];

        *CS_APPEND(assignment.disks, assignment.disk_count) = disk->record;
    }
    for (size_t i = 0; i < host->volumes.count; i++) {
        const struct volume *volume = host->volumes.items[i];

        *CS_APPEND(assignment.volumes, assignment.volume_count) = volume_record_copy(&volume->record);
    }
    return assignment;
}
