#include "master/cluster.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "common/memory.h"
#include "master/assign.h"
#include "master/district.h"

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
        .units = index_by_name(offsetof(struct unit, name)),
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
    free(host);
}

static void free_disk(struct disk *disk)
{
    space_clear(&disk->space);
    index_clear(&disk->groups);
    index_clear(&disk->arrivals);
    index_clear(&disk->wards);
    index_clear(&disk->volumes);
    free(disk);
}

static void free_group(struct group *group)
{
    for (unsigned slot = 0; slot < group->record.data; slot++)
        space_clear(&group->slots[slot]);
    index_clear(&group->volumes);
    free(group);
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
    for (size_t i = 0; i < cluster->groups.count; i++)
        free_group(cluster->groups.items[i]);
    for (size_t i = 0; i < cluster->disks.count; i++)
        free_disk(cluster->disks.items[i]);
    for (size_t i = 0; i < cluster->hosts.count; i++)
        free_host(cluster->hosts.items[i]);
    for (size_t i = 0; i < cluster->units.count; i++)
        unit_free(cluster->units.items[i]);
    for (size_t i = 0; i < cluster->leases.count; i++)
        free(cluster->leases.items[i]);
    districts_clear(cluster);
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

/* Gives the hosts a new assignment, and returns its serial. It takes the index. */
static uint64_t tell(struct cluster *cluster, struct index hosts)
{
    cluster->serial++;
    for (size_t i = 0; i < hosts.count; i++) {
        ((struct host *)hosts.items[i])->serial = cluster->serial;
        host_stir(hosts.items[i]);
    }
    index_clear(&hosts);
    return cluster->serial;
}

/* The host's address is in the assignment of every host that has one of its groups. */
static void tell_peers(struct cluster *cluster, const struct host *host)
{
    for (size_t i = 0; i < cluster->groups.count; i++) {
        const struct group *group = cluster->groups.items[i];
        bool involved = group->host == host || (group->newcomer && group->newcomer->host == host);

        for (unsigned member = 0; member < group_width(&group->record); member++)
            involved |= group->disks[member]->host == host;
        if (involved)
            tell(cluster, hosts_told_of_group(cluster, group));
    }
    for (size_t i = 0; i < host->disks.count; i++)
        tell(cluster, hosts_told_of_disk(cluster, host->disks.items[i]));
}

struct host *cluster_put_host(struct cluster *cluster, const struct host_record *record)
{
    struct host *host = index_find(&cluster->hosts, record->name);

    if (host) {
        bool readdressed = strcmp(host->record.address, record->address) != 0;

        host->record = *record;
        districts_update(cluster, host);
        if (readdressed)
            tell_peers(cluster, host);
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
                             const struct disk_notes *notes, void (*add)(struct index *, void *))
{
    struct disk *disk = cs_alloc(1, sizeof *disk);

    *disk = (struct disk){.record = *record,
                          .notes = *notes,
                          .host = index_find(&cluster->hosts, record->host),
                          .space = space_of(record->segments),
                          .groups = index_like(&cluster->groups),
                          .arrivals = index_like(&cluster->groups),
                          .wards = index_like(&cluster->groups),
                          .volumes = index_like(&cluster->volumes_by_id)};
    add(&cluster->disks, disk);
    add(&cluster->disks_by_id, disk);
    add(&disk->host->disks, disk);
    cluster->enlisted += disk_is_enlisted(disk);
    return disk;
}

int cluster_load_disk(struct cluster *cluster, const struct disk_record *record,
                      const struct disk_notes *notes, struct cs_error *error)
{
    if (check_host_of(cluster, record, error) < 0)
        return -1;
    add_disk(cluster, record, notes, index_append)->serial = 1;
    return 0;
}

int cluster_sort_disks(struct cluster *cluster, struct cs_error *error)
{
    const struct disk *namesake = index_sort(&cluster->disks);

    index_sort(&cluster->disks_by_id);
    for (size_t i = 0; i < cluster->hosts.count; i++)
        index_sort(&((struct host *)cluster->hosts.items[i])->disks);
    if (namesake)
        return cs_fail(error, CS_DAMAGED, "disk %s has the name or the id of another", namesake->record.name);
    count_numbered_disks(cluster);
    districts_update(cluster, NULL);
    return 0;
}

static void move_disk(struct cluster *cluster, struct disk *disk, struct host *to)
{
    struct host *from = disk->host;

    tell(cluster, hosts_told_of_disk(cluster, disk));
    for (size_t i = 0; i < from->volumes.count; i++) {
        struct volume *volume = from->volumes.items[i];

        volume->follows |= cluster_first_disk(cluster, volume) == disk;
    }
    index_remove(&from->disks, disk);
    index_add(&to->disks, disk);
    disk->host = to;
    disk->report = NULL;
    disk->cut_off = false;
    /* Its token goes with it. */
    disk->motor = (struct motor){.token = disk->motor.token, .granted_ms = disk->motor.granted_ms};
    disk->serial = tell(cluster, hosts_told_of_disk(cluster, disk));
    /* A host that has seen this serial has let go of the disk. */
    from->serial = disk->serial;
}

int cluster_put_disk(struct cluster *cluster, const struct disk_record *record,
                     const struct disk_notes *notes, struct cs_error *error)
{
    if (cluster_check_disk(cluster, record, error) < 0)
        return -1;

    struct disk *disk = index_find(&cluster->disks_by_id, &record->id);
    struct host *host = index_find(&cluster->hosts, record->host);
    bool news = !disk || disk->record.state != record->state ||
                disk->record.owner_epoch != record->owner_epoch || disk->record.burn_in != record->burn_in ||
                strcmp(disk->record.bay, record->bay) != 0;

    if (!disk) {
        disk = add_disk(cluster, record, notes, index_add);
        count_numbered_disks(cluster);
        districts_update(cluster, NULL);
    }
    cluster->enlisted -= disk_is_enlisted(disk);
    disk->record = *record;
    disk->notes = *notes;
    cluster->enlisted += disk_is_enlisted(disk);
    host_stir(host);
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
    free_disk(disk);
}

/* `index` is as for group_place(). */
static struct run run_of_place(const struct group_record *group, unsigned index)
{
    return (struct run){group_place(group, index)->start, group_span(group)};
}

static bool place_fits(const struct cluster *cluster, const struct group_record *record,
                       const struct group *former, unsigned index)
{
    const struct member_record *place = group_place(record, index);
    const struct disk *disk = index_find(&cluster->disks_by_id, &place->disk);

    if (group_record_member_on(record, &place->disk) != (index < group_width(record) ? (int)index : -1))
        return false;
    for (unsigned i = 0; former && i < group_places(&former->record); i++)
        if (cs_id_equal(&group_place(&former->record, i)->disk, &place->disk) &&
            group_place(&former->record, i)->start == place->start)
            return true;
    return disk && space_free_at(&disk->space, place->start) >= group_span(record);
}

static bool may_become(const struct group_record *a, const struct group_record *b)
{
    return a->data <= b->data && a->parity == b->parity && a->segments == b->segments &&
           a->log_segments == b->log_segments;
}

int cluster_check_group(const struct cluster *cluster, const struct group_record *record,
                        struct cs_error *error)
{
    const struct group *same = index_find(&cluster->groups, &record->id);
    struct cs_id_text id = cs_id_text(&record->id);

    if (!index_find(&cluster->hosts, record->host))
        return cs_fail(error, CS_DAMAGED, "group %s is on host %s, which has no record", id.text,
                       record->host);
    if (same && !may_become(&same->record, record))
        return cs_fail(error, CS_DAMAGED, "group %s cannot change its shape", id.text);
    if (same && record->deleting && group_user_count(same) > 0)
        return cs_fail(error, CS_DAMAGED, "group %s is in use, and cannot be deleted", id.text);
    for (unsigned index = 0; index < group_places(record); index++)
        if (!place_fits(cluster, record, same, index))
            return cs_fail(error, CS_DAMAGED, "group %s has a member that overlaps another, or is on no disk",
                           id.text);
    return 0;
}

static void unlist_group(struct cluster *cluster, struct group *group)
{
    tell(cluster, hosts_told_of_group(cluster, group));
    index_remove(&group->host->groups, group);
    if (group->newcomer) {
        space_release(&group->newcomer->space, run_of_place(&group->record, group_width(&group->record)));
        index_remove(&group->newcomer->arrivals, group);
    }
    for (unsigned member = 0; member < group_width(&group->record); member++) {
        space_release(&group->disks[member]->space, run_of_place(&group->record, member));
        index_remove(&group->disks[member]->groups, group);
    }
}

static void list_group(struct cluster *cluster, struct group *group)
{
    struct host *host = index_find(&cluster->hosts, group->record.host);

    if (host != group->host)
        group->report = NULL;
    group->host = host;
    index_add(&host->groups, group);
    for (unsigned member = 0; member < group_width(&group->record); member++) {
        group->disks[member] = index_find(&cluster->disks_by_id, &group->record.members[member].disk);
        space_take(&group->disks[member]->space, run_of_place(&group->record, member));
        index_add(&group->disks[member]->groups, group);
    }
    group->newcomer = group_has_newcomer(&group->record)
                          ? index_find(&cluster->disks_by_id, &group->record.newcomer.disk)
                          : NULL;
    if (group->newcomer) {
        space_take(&group->newcomer->space, run_of_place(&group->record, group_width(&group->record)));
        index_add(&group->newcomer->arrivals, group);
    }
    group->serial = tell(cluster, hosts_told_of_group(cluster, group));
}

static struct group *add_group(struct cluster *cluster, const struct group_record *record)
{
    struct group *group = cs_alloc(1, sizeof *group);

    group->record = *record;
    group->volumes = index_like(&cluster->volumes_by_id);
    for (unsigned slot = 0; slot < record->data; slot++)
        group->slots[slot] = space_of(record->segments);
    index_add(&cluster->groups, group);
    list_group(cluster, group);
    return group;
}

static void set_notes(struct cluster *cluster, struct group *group, const struct group_notes *notes)
{
    struct disk *former = index_find(&cluster->disks_by_id, &group->notes.spare);
    struct disk *spare = index_find(&cluster->disks_by_id, &notes->spare);

    if (former && index_find(&former->wards, &group->record.id))
        index_remove(&former->wards, group);
    if (spare)
        index_add(&spare->wards, group);
    group->notes = *notes;
    host_stir(group->host);
}

int cluster_put_group(struct cluster *cluster, const struct group_record *record,
                      const struct group_notes *notes, struct cs_error *error)
{
    if (cluster_check_group(cluster, record, error) < 0)
        return -1;

    struct group *group = index_find(&cluster->groups, &record->id);

    if (!group) {
        group = add_group(cluster, record);
    } else if (group->record.revision != record->revision) {
        unlist_group(cluster, group);
        for (unsigned slot = group->record.data; slot < record->data; slot++)
            group->slots[slot] = space_of(record->segments);
        group->record = *record;
        list_group(cluster, group);
    }
    set_notes(cluster, group, notes);
    return 0;
}

void cluster_remove_group(struct cluster *cluster, struct group *group)
{
    assert(group->volumes.count == 0);
    set_notes(cluster, group, &(struct group_notes){0});
    unlist_group(cluster, group);
    index_remove(&cluster->groups, group);
    free_group(group);
}

size_t group_user_count(const struct group *group)
{
    size_t count = 0;

    for (size_t i = 0; i < group->volumes.count; i++)
        count += !((const struct volume *)group->volumes.items[i])->record.deleting;
    return count;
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

/* The volumes of the extent's group, or of its disk. */
static struct index *neighbours_of(const struct cluster *cluster, const struct extent *extent)
{
    struct group *group = cluster_group_of(cluster, extent);

    return group ? &group->volumes : &cluster_disk_of(cluster, extent)->volumes;
}

/* NULL if the record has no right to such a place. */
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
        space_release(space_under(cluster, record, &record->extents[i]), run_of(&record->extents[i]));
}

/* Takes all of them or none. */
static bool take_extents(const struct cluster *cluster, const struct volume_record *record)
{
    for (size_t i = 0; i < record->extent_count; i++) {
        struct space *space = space_under(cluster, record, &record->extents[i]);

        if (!space || !space_take(space, run_of(&record->extents[i]))) {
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
    release_extents(cluster, from, from->extent_count);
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
    tell(cluster, hosts_told_of_volume(cluster, volume));
    index_remove(volume->record.deleting ? &cluster->deleting : &cluster->volumes, volume);
    index_remove(&volume->host->volumes, volume);
    for (size_t i = 0; i < volume->record.extent_count; i++) {
        struct index *neighbours = neighbours_of(cluster, &volume->record.extents[i]);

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
    for (size_t i = 0; i < volume->record.extent_count; i++)
        index_include(neighbours_of(cluster, &volume->record.extents[i]), volume);
    volume->serial = tell(cluster, hosts_told_of_volume(cluster, volume));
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
    if (record->target_id > cluster->last_target_id)
        cluster->filling = volume->host->district->number;
    cluster->last_target_id = (unsigned)cs_max(cluster->last_target_id, record->target_id);
    return 0;
}

void cluster_remove_volume(struct cluster *cluster, struct volume *volume)
{
    release_extents(cluster, &volume->record, volume->record.extent_count);
    unlist_volume(cluster, volume);
    index_remove(&cluster->volumes_by_id, volume);
    free_volume(volume);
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

int cluster_check_holder(const struct cluster *cluster, const char *service, const struct cs_id *holder,
                         struct cs_error *error)
{
    return lease_check_holder(index_find(&cluster->leases, service), service, holder, error);
}

int cluster_put_all(struct cluster *cluster, const struct cluster *records, struct cs_error *error)
{
    int result = 0;

    for (size_t i = 0; i < records->disks.count && result == 0; i++) {
        const struct disk *disk = records->disks.items[i];

        result = cluster_put_disk(cluster, &disk->record, &disk->notes, error);
    }
    for (size_t i = 0; i < records->groups.count && result == 0; i++) {
        const struct group *group = records->groups.items[i];

        result = cluster_put_group(cluster, &group->record, &group->notes, error);
    }
    for (size_t i = 0; i < records->volumes_by_id.count && result == 0; i++)
        result = cluster_put_volume(cluster,
                                    &((const struct volume *)records->volumes_by_id.items[i])->record, error);
    return result;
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
