/* The cluster's volumes, and the room that they take on its disks and in its groups. */

#include "common/base/memory.h"
#include "master/state/assignment.h"
#include "master/state/district.h"

/* The volumes of the extent's group, or of its disk. */
static struct index *neighbours_of(const struct cluster *cluster, const struct extent *extent)
{
    struct group *group = cluster_group_of(cluster, extent);

    return group ? &group->volumes : &cluster_disk_of(cluster, extent)->volumes;
}

/* NULL if the record has no right to such an extent. */
static struct space *space_under(const struct cluster *cluster, const struct volume_record *record,
                                 const struct extent *extent)
{
    struct group *group = cluster_group_of(cluster, extent);

    if (record->protect != PROTECT_LOCAL)
        return group && extent->slot < group->record.data && (record->deleting || !group->record.deleting)
                   ? &group->slots[extent->slot]
                   : NULL;

    struct disk *disk = index_find(&cluster->disks_by_id, &extent->disk);

    return disk && !extent_is_in_group(extent) ? &disk->space : NULL;
}

static struct run run_of(const struct extent *extent)
{
    return (struct run){extent->start, extent->segments};
}

static void release_extents(const struct cluster *cluster, const struct volume_record *record, size_t count)
{
    for (size_t i = 0; i < count; i++)
        space_release(space_under(cluster, record, volume_record_place(record, i)),
                      run_of(volume_record_place(record, i)));
}

/* Takes all of them or none. */
static bool take_extents(const struct cluster *cluster, const struct volume_record *record)
{
    for (size_t i = 0; i < volume_record_places(record); i++) {
        struct space *space = space_under(cluster, record, volume_record_place(record, i));

        if (!space || !space_take(space, run_of(volume_record_place(record, i)))) {
            release_extents(cluster, record, i);
            return false;
        }
    }
    return true;
}

/* Gives the space of `from` to `to`, if that fits. */
static bool exchange_extents(const struct cluster *cluster, const struct volume_record *from,
                             const struct volume_record *to)
{
    release_extents(cluster, from, volume_record_places(from));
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
    cluster_tell(cluster, hosts_told_of_volume(cluster, volume));
    index_remove(volume->record.deleting ? &cluster->deleting : &cluster->volumes, volume);
    index_remove(&volume->host->volumes, volume);
    for (size_t i = 0; i < volume_record_places(&volume->record); i++) {
        struct index *neighbours = neighbours_of(cluster, volume_record_place(&volume->record, i));

        if (index_find(neighbours, &volume->record.id))
            index_remove(neighbours, volume);
    }
}

static void list_volume(struct cluster *cluster, struct volume *volume)
{
    struct host *host = index_find(&cluster->hosts, volume->record.host);

    if (host != volume->host) {
        volume->report = NULL;
        volume->follows = false;
    }
    volume->host = host;
    index_add(&host->volumes, volume);
    index_add(volume->record.deleting ? &cluster->deleting : &cluster->volumes, volume);
    for (size_t i = 0; i < volume_record_places(&volume->record); i++)
        index_include(neighbours_of(cluster, volume_record_place(&volume->record, i)), volume);
    volume->serial = cluster_tell(cluster, hosts_told_of_volume(cluster, volume));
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
    if (volume_record_is_encrypted(record) && !*cluster->encryption.found.text)
        cluster->encryption.found = record->key.sealer;
    if (record->target_id > cluster->last_target_id)
        cluster->filling = volume->host->district->number;
    cluster->last_target_id = (unsigned)cs_max(cluster->last_target_id, record->target_id);
    return 0;
}

void cluster_remove_volume(struct cluster *cluster, struct volume *volume)
{
    release_extents(cluster, &volume->record, volume_record_places(&volume->record));
    unlist_volume(cluster, volume);
    index_remove(&cluster->volumes_by_id, volume);
    volume_free(volume);
}

int cluster_put_all(struct cluster *cluster, const struct cluster *records, struct cs_error *error)
{
    int result = 0;

    for (size_t i = 0; i < records->disks.count && result == 0; i++) {
        const struct disk *disk = records->disks.items[i];

        result = cluster_put_disk(cluster, &disk->record, &disk->annotations, error);
    }
    for (size_t i = 0; i < records->groups.count && result == 0; i++) {
        const struct group *group = records->groups.items[i];

        result = cluster_put_group(cluster, &group->record, &group->annotations, error);
    }
    for (size_t i = 0; i < records->volumes_by_id.count && result == 0; i++)
        result = cluster_put_volume(cluster,
                                    &((const struct volume *)records->volumes_by_id.items[i])->record, error);
    return result;
}
