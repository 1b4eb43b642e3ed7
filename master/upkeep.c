#include "master/upkeep.h"

#include <string.h>

#include "common/memory.h"
#include "master/group_status.h"
#include "master/power.h"
#include "master/rebuild.h"
#include "master/revise.h"
#include "master/status.h"

#define ANNOUNCE(upkeep, ...) cs_format((upkeep)->news, sizeof(upkeep)->news, __VA_ARGS__)

void upkeep_clear(struct upkeep *upkeep)
{
    volume_record_clear(&upkeep->volume);
}

static bool is_overdue(const struct disk *disk)
{
    return disk->away && disk->patience_ms == 0;
}

static bool has_finished_scrub(const struct disk *disk)
{
    const struct scrub_report *scrub = disk->report ? &disk->report->scrub : NULL;

    return scrub && !cs_id_is_zero(&scrub->id) && !scrub->running && !*scrub->problem &&
           !cs_id_equal(&scrub->id, &disk->notes.scrub);
}

static bool tend_disk(const struct disk *disk, struct moment now, struct upkeep *upkeep)
{
    enum disk_state state = disk->record.state;
    struct disk_notes notes = disk->notes;

    if (state == DISK_CONTRIBUTING && is_overdue(disk) && disk->space.taken_count == 0) {
        state = DISK_EXPIRED;
        notes.lapsed = true;
        ANNOUNCE(upkeep, "disk %s is away and holds nothing, so it expires", disk->record.name);
    } else if (notes.lapsed && disk_is_online(disk) && !*disk->report->problem) {
        state = DISK_CONTRIBUTING;
        notes.lapsed = false;
        ANNOUNCE(upkeep, "disk %s is back, and contributes again as an empty disk", disk->record.name);
    } else if (has_finished_scrub(disk)) {
        notes.scrub = disk->report->scrub.id;
        notes.scrubbed = now.seconds;
    } else {
        return false;
    }
    upkeep->kind = UPKEEP_PUT_DISK;
    upkeep->disk = disk->record;
    upkeep->disk.state = state;
    upkeep->disk_notes = notes;
    return true;
}

/* Someone has put the disk into another bay, or the records were refilled without it. */
static bool note_bay(const struct disk *disk, struct upkeep *upkeep)
{
    if (!disk->report || !disk_is_online(disk) || strcmp(disk->report->bay, disk->record.bay) == 0)
        return false;
    upkeep->kind = UPKEEP_PUT_DISK;
    upkeep->disk = disk->record;
    upkeep->disk_notes = disk->notes;
    CS_COPY(upkeep->disk.bay, disk->report->bay);
    CS_COPY(upkeep->disk.unit, *disk->report->bay ? disk->host->record.unit : "");
    ANNOUNCE(upkeep, "disk %s is now in %s%s", disk->record.name, *disk->report->bay ? "bay " : "no bay",
             disk->report->bay);
    return true;
}

/* Returns the record, for the caller to change. */
static struct group_record *put_group(struct upkeep *upkeep, const struct group *group)
{
    upkeep->kind = UPKEEP_PUT_GROUP;
    upkeep->group = group->record;
    upkeep->group_notes = group->notes;
    return &upkeep->group;
}

static struct group_record *revise_group(struct upkeep *upkeep, const struct group *group)
{
    put_group(upkeep, group)->revision++;
    return &upkeep->group;
}

static struct index hosts_of_members(const struct cluster *cluster, const struct group *group)
{
    struct index hosts = index_like(&cluster->hosts);

    for (unsigned member = 0; member < group_width(&group->record); member++)
        index_include(&hosts, group->disks[member]->host);
    return hosts;
}

/* A host that has not reported to this Master yet may be up for all that. */
static bool may_be_up(const struct group *group)
{
    for (unsigned member = 0; member < group_width(&group->record); member++)
        if (!group->disks[member]->host->up && !group->disks[member]->away)
            return true;
    return false;
}

static bool retire_group(const struct cluster *cluster, const struct group *group, struct upkeep *upkeep)
{
    if (!group->record.deleting) {
        revise_group(upkeep, group)->deleting = true;
        ANNOUNCE(upkeep, "deleting group %s, which no volume uses", cs_id_text(&group->record.id).text);
        return true;
    }
    if (group->volumes.count > 0 || may_be_up(group) ||
        !hosts_have_seen(cluster, hosts_of_members(cluster, group), group->serial))
        return false;
    upkeep->kind = UPKEEP_REMOVE_GROUP;
    upkeep->group = group->record;
    return true;
}

static bool move_group(const struct group *group, struct moment now, struct upkeep *upkeep)
{
    const struct host *host = next_coordinator(group, now.ms);

    if (!host)
        return false;
    revise_group(upkeep, group)->epoch++;
    CS_COPY(upkeep->group.host, host->record.name);
    ANNOUNCE(upkeep, "host %s coordinates group %s in place of %s", host->record.name,
             cs_id_text(&group->record.id).text, group->record.host);
    return true;
}

static bool move_volume(const struct cluster *cluster, const struct volume *volume, struct moment now,
                        struct upkeep *upkeep)
{
    const struct host *host = next_exporter(cluster, volume, now.ms);

    if (!host)
        return false;
    upkeep->kind = UPKEEP_PUT_VOLUME;
    upkeep->volume = volume_record_copy(&volume->record);
    upkeep->volume.revision++;
    CS_COPY(upkeep->volume.host, host->record.name);
    ANNOUNCE(upkeep, "host %s exports volume %s in place of %s", host->record.name, volume->record.name,
             volume->record.host);
    return true;
}

static bool should_be_failed(const struct group *group, unsigned member)
{
    const struct disk *disk = group->disks[member];

    if (disk->record.state == DISK_EXPIRED || is_overdue(disk))
        return true;
    return group->record.members[member].failed && !disk_is_online(disk);
}

static bool mark_failures(const struct group *group, struct upkeep *upkeep)
{
    for (unsigned member = 0; member < group_width(&group->record); member++) {
        bool failed = should_be_failed(group, member);

        if (failed == group->record.members[member].failed)
            continue;
        if (upkeep->kind == UPKEEP_NONE)
            revise_group(upkeep, group);
        upkeep->group.members[member].failed = failed;
        ANNOUNCE(upkeep, "the member of group %s on disk %s is %s", cs_id_text(&group->record.id).text,
                 group->disks[member]->record.name, failed ? "to be replaced" : "back, and stays");
    }
    return upkeep->kind != UPKEEP_NONE;
}

static bool tend_group(const struct cluster *cluster, const struct group *group, struct moment now,
                       struct upkeep *upkeep)
{
    if (group_user_count(group) == 0)
        return retire_group(cluster, group, upkeep);
    return move_group(group, now, upkeep) || mark_failures(group, upkeep);
}

bool upkeep_accept(const struct cluster *cluster, const struct volume *volume, struct upkeep *upkeep)
{
    for (size_t i = 0; i < volume->record.extent_count; i++) {
        const struct extent *extent = &volume->record.extents[i];
        const struct group *group = cluster_group_of(cluster, extent);

        if (group && group_lacks_writes(group, extent)) {
            group_record_accept(put_group(upkeep, group), extent);
            ANNOUNCE(upkeep, "volume %s goes back to its older contents in group %s", volume->record.name,
                     cs_id_text(&group->record.id).text);
            return true;
        }
    }
    return false;
}

/* A lag mark would keep the exporter from discarding the extent, and then damage the next volume there. */
static bool tend_deleted(const struct cluster *cluster, const struct volume *volume, struct upkeep *upkeep)
{
    if (!volume_has_dead_extents(cluster, volume))
        return upkeep_accept(cluster, volume, upkeep);
    upkeep->kind = UPKEEP_PUT_VOLUME;
    upkeep->volume = revise_delete(cluster, volume);
    return true;
}

static bool replace_member(const struct sketch *sketch, struct upkeep *upkeep)
{
    struct replacement next = next_replacement(sketch);

    if (!next.group)
        return false;
    group_record_replace(put_group(upkeep, next.group), next.member, &next.disk->record.id, next.start);
    ANNOUNCE(upkeep, "rebuilding the member of group %s that was on disk %s, on disk %s",
             cs_id_text(&next.group->record.id).text, next.group->disks[next.member]->record.name,
             next.disk->record.name);
    return true;
}

static bool note_spare(const struct sketch *sketch, struct upkeep *upkeep)
{
    for (size_t i = 0; i < sketch->draft_count; i++) {
        const struct draft *draft = sketch->drafts[i];

        if (draft->spare && !cs_id_equal(&draft->spare->disk->record.id, &draft->group->notes.spare)) {
            put_group(upkeep, draft->group);
            upkeep->group_notes.spare = draft->spare->disk->record.id;
            return true;
        }
    }
    return false;
}

static bool tend_room(const struct cluster *cluster, struct upkeep *upkeep)
{
    CS_AUTO(sketch) sketch = sketch_of(cluster);

    return replace_member(&sketch, upkeep) || note_spare(&sketch, upkeep);
}

bool upkeep_next(const struct cluster *cluster, struct moment now, struct upkeep *upkeep)
{
    *upkeep = (struct upkeep){0};
    for (size_t i = 0; i < cluster->volumes_by_id.count; i++)
        if (move_volume(cluster, cluster->volumes_by_id.items[i], now, upkeep))
            return true;
    for (size_t i = 0; i < cluster->disks.count; i++)
        if (tend_disk(cluster->disks.items[i], now, upkeep) || note_bay(cluster->disks.items[i], upkeep))
            return true;
    for (size_t i = 0; i < cluster->deleting.count; i++)
        if (tend_deleted(cluster, cluster->deleting.items[i], upkeep))
            return true;
    for (size_t i = 0; i < cluster->groups.count; i++)
        if (tend_group(cluster, cluster->groups.items[i], now, upkeep))
            return true;
    return cluster->groups.count > 0 && tend_room(cluster, upkeep);
}

/* A time that lies ahead was taken from a wrong clock, and must not put the check off for good. */
static bool is_due(uint64_t last, unsigned interval, struct moment now)
{
    return interval > 0 && (last > now.seconds ? last - now.seconds : now.seconds - last) >= interval;
}

static bool can_be_verified(const struct group *group)
{
    return !group->record.forming && group_user_count(group) > 0 && group_is_reported(group) &&
           group_tolerance(group).disks > 0;
}

struct group *group_due_for_verify(const struct cluster *cluster, struct moment now)
{
    struct group *due = NULL;

    for (size_t i = 0; i < cluster->groups.count; i++) {
        struct group *group = cluster->groups.items[i];

        if (is_due(group->notes.verified, cluster->policy.verify_interval, now) &&
            now.ms >= group->verify_ms && can_be_verified(group) &&
            (!due || group->notes.verified < due->notes.verified))
            due = group;
    }
    return due;
}

static bool is_scrubbing(const struct host *host)
{
    for (size_t i = 0; i < host->report.disk_count; i++)
        if (host->report.disks[i].scrub.running)
            return true;
    return false;
}

/* A scrub waits for a spin-up that happens anyway, but not beyond a second interval. */
static bool may_be_scrubbed(const struct cluster *cluster, const struct disk *disk, struct moment now)
{
    return disk_power(disk) == SPIN_SPINNING ||
           is_due(disk->notes.scrubbed, 2 * cluster->policy.scrub_interval, now);
}

struct disk *disk_due_for_scrub(const struct cluster *cluster, struct moment now)
{
    struct disk *due = NULL;

    for (size_t i = 0; i < cluster->disks.count; i++) {
        struct disk *disk = cluster->disks.items[i];

        if (is_due(disk->notes.scrubbed, cluster->policy.scrub_interval, now) && now.ms >= disk->scrub_ms &&
            disk_is_online(disk) && may_be_scrubbed(cluster, disk, now) &&
            (disk->record.state != DISK_EXPIRED || disk->space.taken_count > 0) &&
            !has_finished_scrub(disk) && !is_scrubbing(disk->host) &&
            (!due || disk->notes.scrubbed < due->notes.scrubbed))
            due = disk;
    }
    return due;
}
