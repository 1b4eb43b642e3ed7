/* The cluster's hosts, and the disks that they have. */
#include <assert.h>
#include <limits.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/records/geometry.h"
#include "master/state/assignment.h"
#include "master/state/district.h"

/* The host's address is in the assignment of every host that has one of its groups. */
static void tell_peers(struct cluster *cluster, const struct host *host)
{
    foreach (const struct group *group, IN_INDEX(&cluster->groups)) {
        bool involved = group->host == host || (group->incoming && group->incoming->host == host);

        for (unsigned member = 0; member < group_width(&group->record); member++)
            involved |= group->disks[member]->host == host;
        if (involved)
            cluster_tell(cluster, hosts_told_of_group(cluster, group));
    }
    for (size_t i = 0; i < host->disks.count; i++)
        cluster_tell(cluster, hosts_told_of_disk(cluster, host->disks.items[i]));
}

/* A disk can come to any host, so every host on record counts, up or not. */
static void agree_on_disk_format(struct cluster *cluster)
{
    unsigned lowest = *cluster->old_master ? CS_DISK_FORMAT_FIRST : UINT_MAX;

    for (size_t i = 0; i < cluster->hosts.count; i++)
        lowest = (unsigned)cs_min(lowest, ((const struct host *)cluster->hosts.items[i])->record.disk_format);
    if (lowest != cluster->disk_format)
        cluster_tell(cluster, index_copy(&cluster->hosts));
    cluster->disk_format = lowest;
}

bool cluster_note_old_master(struct cluster *cluster, const char *name)
{
    if (strcmp(cluster->old_master, name) == 0)
        return false;
    CS_COPY(cluster->old_master, name);
    if (cluster->hosts.count > 0)
        agree_on_disk_format(cluster);
    return true;
}

int cluster_check_upgraded(const struct cluster *cluster, const char *needs, struct cs_error *error)
{
    if (*cluster->old_master) {
        cs_error_set(error, CS_UNSUPPORTED, 0, "%s a later version than the 0.1 that Master %s runs", needs,
                     cluster->old_master);
        return cs_hint(error, "upgrade it");
    }
    for (size_t i = 0; cluster->disk_format == CS_DISK_FORMAT_FIRST && i < cluster->hosts.count; i++) {
        const struct host_record *host = &((const struct host *)cluster->hosts.items[i])->record;

        if (host->disk_format > CS_DISK_FORMAT_FIRST)
            continue;
        cs_error_set(error, CS_UNSUPPORTED, 0, "%s a later version than the 0.1 that host %s runs", needs,
                     host->name);
        return cs_hint(error, "upgrade it; if it is gone for good, run coldstore host forget %s", host->name);
    }
    return 0;
}

struct host *cluster_put_host(struct cluster *cluster, const struct host_record *record)
{
    struct host *host = index_find(&cluster->hosts, record->name);

    if (host) {
        bool readdressed = strcmp(host->record.address, record->address) != 0;
        bool other_version = host->record.disk_format != record->disk_format;

        host->record = *record;
        districts_update(cluster, host);
        if (readdressed)
            tell_peers(cluster, host);
        if (other_version)
            agree_on_disk_format(cluster);
        return host;
    }
    host = cs_alloc(1, sizeof *host);
    *host = (struct host){
        .record = *record,
        .disks = index_like(&cluster->disks),
        .volumes = index_like(&cluster->volumes_by_id),
        .groups = index_like(&cluster->groups),
        .serial = 1,
    };
    index_add(&cluster->hosts, host);
    districts_update(cluster, host);
    if (cluster->hosts.count == 1)
        cluster->disk_format = *cluster->old_master ? CS_DISK_FORMAT_FIRST : record->disk_format;
    else if (record->disk_format < cluster->disk_format)
        agree_on_disk_format(cluster);
    return host;
}

static void count_numbered_disks(struct cluster *cluster)
{
    char name[CS_NAME_SIZE];

    while (cs_format(name, sizeof name, "d%u", cluster->numbered_disks + 1) &&
           index_find(&cluster->disks, name))
        cluster->numbered_disks++;
}

static int check_host_of(const struct cluster *cluster, const struct disk_record *record,
                         struct cs_error *error)
{
    if (!index_find(&cluster->hosts, record->host))
        return cs_fail(error, CS_DAMAGED, "disk %s is on host %s, which has no record", record->name,
                       record->host);
    return 0;
}

int cluster_check_disk(const struct cluster *cluster, const struct disk_record *record,
                       struct cs_error *error)
{
    const struct disk *same = index_find(&cluster->disks_by_id, &record->id);

    if (check_host_of(cluster, record, error) < 0)
        return -1;
    if (index_find(&cluster->disks, record->name) != same ||
        (same && same->record.segments != record->segments))
        return cs_fail(error, CS_DAMAGED, "disk %s has the name or the id of another", record->name);
    return 0;
}

static struct disk *add_disk(struct cluster *cluster, const struct disk_record *record,
                             const struct disk_annotations *annotations, void (*add)(struct index *, void *))
{
    struct disk *disk = cs_alloc(1, sizeof *disk);

    *disk = (struct disk){.record = *record,
                          .annotations = *annotations,
                          .host = index_find(&cluster->hosts, record->host),
                          .space = space_of(record->segments),
                          .groups = index_like(&cluster->groups),
                          .incoming_groups = index_like(&cluster->groups),
                          .covered = index_like(&cluster->groups),
                          .volumes = index_like(&cluster->volumes_by_id)};
    add(&cluster->disks, disk);
    add(&cluster->disks_by_id, disk);
    add(&disk->host->disks, disk);
    cluster->enlisted += disk_is_enlisted(disk);
    return disk;
}

int cluster_load_disk(struct cluster *cluster, const struct disk_record *record,
                      const struct disk_annotations *annotations, struct cs_error *error)
{
    if (check_host_of(cluster, record, error) < 0)
        return -1;
    add_disk(cluster, record, annotations, index_append)->serial = 1;
    return 0;
}

int cluster_sort_disks(struct cluster *cluster, struct cs_error *error)
{
    const struct disk *namesake = index_sort(&cluster->disks);

    index_sort(&cluster->disks_by_id);
    foreach (struct host *host, IN_INDEX(&cluster->hosts))
        index_sort(&host->disks);
    if (namesake)
        return cs_fail(error, CS_DAMAGED, "disk %s has the name or the id of another", namesake->record.name);
    count_numbered_disks(cluster);
    districts_update(cluster, NULL);
    return 0;
}

static void move_disk(struct cluster *cluster, struct disk *disk, struct host *to)
{
    struct host *from = disk->host;

    cluster_tell(cluster, hosts_told_of_disk(cluster, disk));
    foreach (struct volume *volume, IN_INDEX(&from->volumes))
        volume->follows |= cluster_first_disk(cluster, volume) == disk;
    index_remove(&from->disks, disk);
    index_add(&to->disks, disk);
    disk->host = to;
    disk->report = NULL;
    disk->cut_off = false;
    disk->arriving = disk->switched = true;
    disk->was_online = false;
    /* Its spin grant goes with it. */
    disk->motor = (struct motor){.granted = disk->motor.granted, .granted_ms = disk->motor.granted_ms};
    disk->serial = cluster_tell(cluster, hosts_told_of_disk(cluster, disk));
    /* A host that has seen this serial has let go of the disk. */
    from->serial = disk->serial;
}

int cluster_put_disk(struct cluster *cluster, const struct disk_record *record,
                     const struct disk_annotations *annotations, struct cs_error *error)
{
    if (cluster_check_disk(cluster, record, error) < 0)
        return -1;

    struct disk *disk = index_find(&cluster->disks_by_id, &record->id);
    struct host *host = index_find(&cluster->hosts, record->host);
    bool news = !disk || disk->record.state != record->state ||
                disk->record.owner_epoch != record->owner_epoch || disk->record.burn_in != record->burn_in ||
                disk->record.erasure != record->erasure || disk->record.vouched != record->vouched ||
                strcmp(disk->record.bay, record->bay) != 0;

    if (!disk) {
        disk = add_disk(cluster, record, annotations, index_add);
        count_numbered_disks(cluster);
        districts_update(cluster, NULL);
    }
    disk->loss_is_untold |= disk->away && disk->record.state != DISK_EXPIRED && record->state == DISK_EXPIRED;
    cluster->enlisted -= disk_is_enlisted(disk);
    disk->record = *record;
    disk->annotations = *annotations;
    cluster->enlisted += disk_is_enlisted(disk);
    host_mark_dirty(host);
    if (disk->host != host)
        move_disk(cluster, disk, host);
    else if (news)
        disk->serial = disk->host->serial = ++cluster->serial;
    return 0;
}

void cluster_set_cut_off(struct cluster *cluster, struct disk *disk, bool cut_off)
{
    if (disk->cut_off != cut_off)
        disk->host->serial = ++cluster->serial;
    disk->cut_off = cut_off;
}

void cluster_remove_disk(struct cluster *cluster, struct disk *disk)
{
    assert(disk->space.taken_count == 0);
    index_remove(&cluster->disks, disk);
    index_remove(&cluster->disks_by_id, disk);
    index_remove(&disk->host->disks, disk);
    disk->host->serial = ++cluster->serial;
    cluster->enlisted -= disk_is_enlisted(disk);
    cluster->numbered_disks = 0;
    count_numbered_disks(cluster);
    host_mark_dirty(disk->host);
    disk->report = NULL;
    index_append(&cluster->forgotten_disks, disk);
}

void cluster_remove_host(struct cluster *cluster, struct host *host)
{
    assert(host->disks.count + host->volumes.count + host->groups.count == 0);
    host_mark_dirty(host);
    index_remove(&host->district->hosts, host);
    index_remove(&cluster->hosts, host);
    index_append(&cluster->forgotten_hosts, host);
    if (cluster->hosts.count > 0)
        agree_on_disk_format(cluster);
}
