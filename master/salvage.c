#include "master/salvage.h"

#include <stdlib.h>
#include <string.h>

#include "common/geometry.h"
#include "common/memory.h"

/* A volume that asks to be recorded. */
struct claimant {
    struct volume_record record;
    bool doubted;        /* a disk that should keep its record was found without it */
    const char *refusal; /* or NULL */
};

struct sifting {
    const struct inventory *inventory;
    const struct index *hosts;
    struct index groups; /* the newest record of each, by id */
    struct claimant *claimants;
    size_t count;
    uint64_t time;
};

static void sifting_clear(struct sifting *sifting)
{
    for (size_t i = 0; i < sifting->count; i++)
        volume_record_clear(&sifting->claimants[i].record);
    free(sifting->claimants);
    index_clear(&sifting->groups);
}

void salvage_clear(struct salvage *salvage)
{
    index_clear(&salvage->found);
    index_clear(&salvage->missing);
    cluster_clear(&salvage->cluster);
    free(salvage->dropped);
}

/* Enters a record in an index by id, unless one with a revision as high is there. */
static void keep_newest(struct index *index, void *record, const struct cs_id *id, size_t revision_offset)
{
    const char *known = index_find(index, id);

    if (known &&
        *(const uint64_t *)(known + revision_offset) >= *(uint64_t *)((char *)record + revision_offset))
        return;
    if (known)
        index_remove(index, known);
    index_add(index, record);
}

/* A group that is still forming would be cleared, and may since have been formed and written. */
static const struct group_record *sound_group(const struct sifting *sifting, const struct extent *extent)
{
    const struct group_record *group = index_find(&sifting->groups, &extent->group);

    return group && !group->forming && !group->deleting && extent->slot < group->data ? group : NULL;
}

static bool disk_lacks(const struct sifting *sifting, const struct cs_id *disk, const struct cs_id *volume)
{
    const struct finding *finding = inventory_disk(sifting->inventory, disk);

    return finding && !finding_volume(finding, volume);
}

static bool is_doubted(const struct sifting *sifting, const struct volume_record *volume)
{
    for (size_t i = 0; i < volume->extent_count; i++) {
        const struct extent *extent = &volume->extents[i];
        const struct group_record *group = sound_group(sifting, extent);

        if (disk_lacks(sifting, &extent->disk, &volume->id))
            return true;
        for (unsigned member = 0; group && member < group_width(group); member++)
            if (member_keeps(group, member, extent) && !group->members[member].stale &&
                disk_lacks(sifting, &group->members[member].disk, &volume->id))
                return true;
    }
    return false;
}

static bool lacks_group(const struct sifting *sifting, const struct volume_record *volume)
{
    for (size_t i = 0; i < volume->extent_count; i++)
        if (extent_is_in_group(&volume->extents[i]) && !sound_group(sifting, &volume->extents[i]))
            return true;
    return false;
}

/* Fresh extents may have been served under a record that these disks missed, so they are kept as they are.
 * If they were not, they hold zeros or give errors: space is free only once it is discarded, and a disk
 * serves only what it has claimed. */
static void enlist(struct sifting *sifting, const struct volume_record *found)
{
    struct claimant *claimant = CS_APPEND(sifting->claimants, sifting->count);
    struct volume_record *record = &claimant->record;

    *record = volume_record_copy(found);
    if (lacks_group(sifting, record) && !record->extents[0].fresh)
        volume_record_drop_fresh(record);
    if (lacks_group(sifting, record))
        claimant->refusal =
            "a group that it lies in was deleted, was never formed, or is on no disk that was found";
    for (size_t i = 0; i < record->extent_count; i++)
        record->extents[i].fresh = false;
    record->former_size = 0;
    record->revision += SALVAGE_REVISION_STEP;
    claimant->doubted = is_doubted(sifting, record);
}

static int compare_age(const void *a, const void *b)
{
    const struct volume_record *first = &((const struct claimant *)a)->record;
    const struct volume_record *second = &((const struct claimant *)b)->record;

    if (first->created != second->created)
        return first->created > second->created ? -1 : 1;
    return (first->target_id < second->target_id) - (first->target_id > second->target_id);
}

/* The latest created come first. A deleted local volume is among them, so that its disks let go of it. */
static struct sifting sifting_of(const struct inventory *inventory, const struct index *hosts, uint64_t time)
{
    struct sifting sifting = {.inventory = inventory,
                              .hosts = hosts,
                              .groups = index_by_id(offsetof(struct group_record, id)),
                              .time = time};
    CS_AUTO(index) volumes = index_by_id(offsetof(struct volume_record, id));

    for (size_t i = 0; i < inventory->count; i++) {
        const struct finding *finding = &inventory->findings[i];

        for (size_t j = 0; j < finding->group_count; j++)
            keep_newest(&sifting.groups, &finding->groups[j], &finding->groups[j].id,
                        offsetof(struct group_record, revision));
        for (size_t j = 0; j < finding->volume_count; j++)
            keep_newest(&volumes, &finding->volumes[j], &finding->volumes[j].id,
                        offsetof(struct volume_record, revision));
    }
    for (size_t i = 0; i < volumes.count; i++) {
        const struct volume_record *volume = volumes.items[i];

        if (!volume->deleting || (volume->protect == PROTECT_LOCAL && volume->extent_count > 0))
            enlist(&sifting, volume);
    }
    if (sifting.count > 0)
        qsort(sifting.claimants, sifting.count, sizeof *sifting.claimants, compare_age);
    return sifting;
}

static void refuse_namesakes(struct sifting *sifting)
{
    CS_AUTO(index) named = index_by_name(offsetof(struct claimant, record.name));

    for (size_t i = 0; i < sifting->count; i++) {
        struct claimant *claimant = &sifting->claimants[i];

        if (claimant->refusal || claimant->record.deleting)
            continue;
        if (index_find(&named, claimant->record.name))
            claimant->refusal = "a later volume has its name";
        else
            index_add(&named, claimant);
    }
}

static const char *live_host(const struct cluster *cluster, const char *name)
{
    const struct host *host = index_find(&cluster->hosts, name);

    return (host ? host : (const struct host *)cluster->hosts.items[0])->record.name;
}

static void name_after_id(struct disk_record *disk, const char *stem)
{
    cs_format(disk->name, sizeof disk->name, "%.24s-%.13s", stem, cs_id_text(&disk->id).text);
}

static void put_disk(struct cluster *cluster, const struct disk_record *disk, uint64_t time)
{
    struct cs_error ignored; /* what lies on a disk that cannot be recorded is dropped, and reported */

    cluster_put_disk(cluster, disk, &(struct disk_notes){.scrubbed = time}, &ignored);
}

/* How sure it is that the host which found the disk is its own. */
static unsigned strength_of_claim(const struct finding *finding, const struct index *hosts)
{
    const struct host_report *report = &((const struct host *)index_find(hosts, finding->host))->report;

    for (size_t i = 0; i < report->disk_count; i++)
        if (report->disks[i].online && cs_id_equal(&report->disks[i].id, &finding->disk.id))
            return 3;
    if (finding->own)
        return 2;
    for (size_t i = 0; i < finding->volume_count; i++)
        if (finding->volumes[i].protect == PROTECT_LOCAL &&
            strcmp(finding->volumes[i].host, finding->host) == 0)
            return 1;
    return 0;
}

static size_t disks_of(const struct cluster *cluster, const struct finding *finding)
{
    return ((const struct host *)index_find(&cluster->hosts, finding->host))->disks.count;
}

/* Hosts on one machine all find every disk. Those that none has a claim to are dealt out evenly. */
static const struct finding *choose_owner(const struct cluster *cluster, const struct sifting *sifting,
                                          const struct finding *newest)
{
    const struct finding *best = newest;

    for (size_t i = 0; i < sifting->inventory->count; i++) {
        const struct finding *other = &sifting->inventory->findings[i];

        if (!cs_id_equal(&other->disk.id, &newest->disk.id) ||
            other->disk.owner_epoch < newest->disk.owner_epoch)
            continue;

        unsigned strength = strength_of_claim(other, sifting->hosts);
        unsigned best_strength = strength_of_claim(best, sifting->hosts);

        if (strength != best_strength ? strength > best_strength
                                      : disks_of(cluster, other) < disks_of(cluster, best))
            best = other;
    }
    return best;
}

static int compare_disk_names(const void *a, const void *b)
{
    return strverscmp(((const struct disk_record *)a)->name, ((const struct disk_record *)b)->name);
}

static void put_found_disks(struct cluster *cluster, const struct sifting *sifting)
{
    const struct inventory *inventory = sifting->inventory;
    CS_FREED struct disk_record *found = cs_alloc(inventory->count, sizeof *found);

    for (size_t i = 0; i < inventory->count; i++)
        found[i] = inventory->findings[i].disk;
    qsort(found, inventory->count, sizeof *found, compare_disk_names);
    for (size_t i = 0; i < inventory->count; i++) {
        if (index_find(&cluster->disks_by_id, &found[i].id))
            continue;

        const struct finding *owner = choose_owner(cluster, sifting, inventory_disk(inventory, &found[i].id));
        struct disk_record disk = owner->disk;

        disk.owner_epoch += !owner->own;
        CS_COPY(disk.host, owner->host);
        if (index_find(&cluster->disks, disk.name))
            name_after_id(&disk, owner->disk.name);
        put_disk(cluster, &disk, sifting->time);
    }
}

/* All that is known of its size is where the last thing on it ends. */
static uint64_t segments_referred_to(const struct sifting *sifting, const struct cs_id *disk)
{
    uint64_t end = 0;

    for (size_t i = 0; i < sifting->groups.count; i++) {
        const struct group_record *group = sifting->groups.items[i];
        int member = group_record_member_on(group, disk);

        if (member >= 0)
            end = cs_max(end, group->members[member].start + group_span(group));
    }
    for (size_t i = 0; i < sifting->count; i++) {
        const struct volume_record *volume = &sifting->claimants[i].record;

        for (size_t j = 0; j < volume->extent_count; j++)
            if (cs_id_equal(&volume->extents[j].disk, disk))
                end = cs_max(end, volume->extents[j].start + volume->extents[j].segments);
    }
    return end;
}

static void require_disk(struct cluster *cluster, const struct sifting *sifting, const struct cs_id *id,
                         const char *host)
{
    if (index_find(&cluster->disks_by_id, id))
        return;

    struct disk_record disk = {.id = *id,
                               .state = DISK_CONTRIBUTING,
                               .owner_epoch = 1,
                               .segments = segments_referred_to(sifting, id)};

    disk.size = disk.segments * CS_SEGMENT_BYTES;
    name_after_id(&disk, "missing");
    CS_COPY(disk.host, live_host(cluster, host));
    put_disk(cluster, &disk, sifting->time);
}

static int require_group(struct cluster *cluster, const struct sifting *sifting, const struct extent *extent,
                         struct cs_error *error)
{
    if (cluster_group_of(cluster, extent))
        return 0;

    struct group_record group = *sound_group(sifting, extent);

    group.epoch += SALVAGE_EPOCH_STEP;
    group.revision += SALVAGE_REVISION_STEP;
    group_record_keep_parked(&group);
    CS_COPY(group.host, live_host(cluster, sound_group(sifting, extent)->host));
    for (unsigned member = 0; member < group_width(&group); member++)
        require_disk(cluster, sifting, &group.members[member].disk, group.host);
    return cluster_put_group(cluster, &group, &(struct group_notes){.verified = sifting->time}, error);
}

/* A local volume goes with its disks. */
static const char *exporter_for(const struct cluster *cluster, const struct volume_record *volume)
{
    for (size_t i = 0; i < volume->extent_count; i++) {
        const struct disk *disk = index_find(&cluster->disks_by_id, &volume->extents[i].disk);

        if (disk)
            return disk->host->record.name;
    }
    return live_host(cluster, volume->host);
}

static unsigned free_target_id(const struct cluster *cluster, const struct sifting *sifting, unsigned wanted)
{
    uint64_t highest = cluster->last_target_id;
    bool taken = false;

    for (size_t i = 0; i < cluster->volumes_by_id.count; i++)
        taken |= ((const struct volume *)cluster->volumes_by_id.items[i])->record.target_id == wanted;
    for (size_t i = 0; taken && i < sifting->count; i++)
        highest = cs_max(highest, sifting->claimants[i].record.target_id);
    return taken ? (unsigned)highest + 1 : wanted;
}

static int put_volume(struct cluster *cluster, const struct sifting *sifting, struct volume_record *volume,
                      struct cs_error *error)
{
    CS_COPY(volume->host, exporter_for(cluster, volume));
    volume->target_id = free_target_id(cluster, sifting, volume->target_id);
    for (size_t i = 0; i < volume->extent_count; i++) {
        if (!extent_is_in_group(&volume->extents[i]))
            require_disk(cluster, sifting, &volume->extents[i].disk, volume->host);
        else if (require_group(cluster, sifting, &volume->extents[i], error) < 0)
            return -1;
    }
    return cluster_put_volume(cluster, volume, error);
}

/* Takes out the groups and the missing disks that only a refused volume needed. */
static void drop_unused(struct cluster *cluster, const struct sifting *sifting)
{
    for (size_t i = cluster->groups.count; i-- > 0;)
        if (((struct group *)cluster->groups.items[i])->volumes.count == 0)
            cluster_remove_group(cluster, cluster->groups.items[i]);
    for (size_t i = cluster->disks.count; i-- > 0;) {
        struct disk *disk = cluster->disks.items[i];

        if (disk->space.taken_count == 0 && !inventory_disk(sifting->inventory, &disk->record.id))
            cluster_remove_disk(cluster, disk);
    }
}

enum standing {
    STANDING_FIRM,
    STANDING_DOUBTED,
    STANDING_DELETED,
    STANDINGS,
};

/* Age alone would be wrong for an old volume that has grown into the space of a younger, deleted one. */
static enum standing standing_of(const struct claimant *claimant)
{
    if (claimant->record.deleting)
        return STANDING_DELETED;
    return claimant->doubted ? STANDING_DOUBTED : STANDING_FIRM;
}

static void put_volumes(struct cluster *cluster, struct sifting *sifting, enum standing standing)
{
    for (size_t i = 0; i < sifting->count; i++) {
        struct claimant *claimant = &sifting->claimants[i];
        struct cs_error ignored;

        if (claimant->refusal || standing_of(claimant) != standing ||
            put_volume(cluster, sifting, &claimant->record, &ignored) == 0)
            continue;
        claimant->refusal = "its space has since been given to another volume";
        drop_unused(cluster, sifting);
    }
}

/* Nobody knows any more whether parity has all of its writes. */
static void mark_lags(struct cluster *cluster, const struct volume_record *volume)
{
    for (size_t i = 0; volume->protect == PROTECT_DEFERRED && i < volume->extent_count; i++) {
        const struct extent *extent = &volume->extents[i];
        struct group_record *group = &cluster_group_of(cluster, extent)->record;

        if (group->lag_count < GROUP_LAGS_MAX)
            group->lags[group->lag_count++] = (struct lag_record){
                .slot = extent->slot, .start = extent->start, .segments = extent->segments};
    }
}

static void sum_up(struct salvage *salvage, const struct sifting *sifting)
{
    for (size_t i = 0; i < salvage->cluster.disks.count; i++) {
        struct disk *disk = salvage->cluster.disks.items[i];

        index_add(inventory_disk(sifting->inventory, &disk->record.id) ? &salvage->found : &salvage->missing,
                  disk);
    }
    for (size_t i = 0; i < sifting->count; i++) {
        const struct claimant *claimant = &sifting->claimants[i];

        if (claimant->refusal && !claimant->record.deleting) {
            struct casualty *casualty = CS_APPEND(salvage->dropped, salvage->dropped_count);

            *casualty = (struct casualty){.id = claimant->record.id, .reason = claimant->refusal};
            CS_COPY(casualty->name, claimant->record.name);
        }
    }
}

struct salvage salvage_of(const struct inventory *inventory, const struct index *hosts, uint64_t time)
{
    CS_AUTO(sifting) sifting = sifting_of(inventory, hosts, time);
    struct salvage salvage = {.cluster = cluster_of(0)};
    struct cluster *cluster = &salvage.cluster;

    salvage.found = salvage.missing = index_like(&cluster->disks);
    for (size_t i = 0; i < hosts->count; i++)
        cluster_put_host(cluster, &((const struct host *)hosts->items[i])->record);
    put_found_disks(cluster, &sifting);
    refuse_namesakes(&sifting);
    for (enum standing standing = 0; standing < STANDINGS; standing++)
        put_volumes(cluster, &sifting, standing);
    for (size_t i = 0; i < cluster->volumes.count; i++)
        mark_lags(cluster, &((const struct volume *)cluster->volumes.items[i])->record);
    sum_up(&salvage, &sifting);
    return salvage;
}
