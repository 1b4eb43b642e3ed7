#include "master/plan/upkeep/maintenance.h"

#include <inttypes.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/records/gateway_report.h"
#include "master/plan/outdated_records.h"
#include "master/plan/rebuild.h"
#include "master/plan/spreading.h"
#include "master/plan/upkeep/disk_lifecycle.h"
#include "master/plan/upkeep/move_selection.h"
#include "master/plan/upkeep/move_stages.h"
#include "master/plan/volume_lifecycle.h"
#include "master/state/group_status.h"
#include "master/state/spin_status.h"
#include "master/state/status.h"

static bool has_finished_scrub(const struct disk *disk)
{
    const struct scrub_report *scrub = disk->report ? &disk->report->scrub : NULL;

    return scrub && !cs_id_is_zero(&scrub->id) && !scrub->running && !*scrub->problem &&
           !cs_id_equal(&scrub->id, &disk->annotations.scrub);
}

static bool note_scrub(const struct disk *disk, struct moment now, struct maintenance_step *step)
{
    if (!disk->report || !has_finished_scrub(disk))
        return false;
    put_disk(step, disk);
    step->disk_annotations.scrub = disk->report->scrub.id;
    step->disk_annotations.scrubbed = now.seconds;

    const struct scrub_report *scrub = &disk->report->scrub;

    step->disk_annotations.found =
        (struct scrub_outcome){scrub->checked_bytes, scrub->repaired_blocks, scrub->lost_blocks};
    return scrub->repaired_blocks + scrub->lost_blocks == 0 ||
           announce(step, "scrub",
                    "a scrub of disk %s has repaired %" PRIu64 " blocks, and found %" PRIu64 " lost",
                    disk->record.name, scrub->repaired_blocks, scrub->lost_blocks);
}

/* Someone has put the disk into another bay, or the records were refilled without it. A report from before
 * the record would give a disk back the bay that another has just taken. */
static bool note_bay(const struct cluster *cluster, const struct disk *disk, struct maintenance_step *step)
{
    if (!disk->report || !disk_is_online(disk) || !host_has_seen(cluster, disk->host, disk->serial) ||
        strcmp(disk->report->bay, disk->record.bay) == 0)
        return false;
    put_disk(step, disk);
    CS_COPY(step->disk.bay, disk->report->bay);
    CS_COPY(step->disk.unit, *disk->report->bay ? disk->host->record.unit : "");
    return announce(step, "move", "disk %s was found in %s%s", disk->record.name,
                    *disk->report->bay ? "bay " : "no bay", disk->report->bay);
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

static bool retire_group(const struct cluster *cluster, const struct group *group,
                         struct maintenance_step *step)
{
    if (!group->record.deleting) {
        put_next_revision(step, group)->deleting = true;
        return announce(step, "delete", "deleting group %s, which no volume uses",
                        cs_id_text(&group->record.id).text);
    }
    if (group->volumes.count > 0 || may_be_up(group) ||
        !hosts_have_stored(cluster, hosts_of_members(cluster, group), group->serial, &group->record.id))
        return false;
    step->kind = MAINTENANCE_REMOVE_GROUP;
    step->group = group->record;
    return true;
}

/* A rebuild comes before spreading, and may need the room. */
static bool has_reason_to_leave(const struct group *group, const struct disk *from)
{
    if (from->away || !group_is_spreading(group))
        return disk_is_retiring(from) && !from->away;
    for (unsigned member = 0; member < group_width(&group->record); member++)
        if (group_member_is_leaving(group, member))
            return false;
    return true;
}

static bool cancel_migration(const struct group *group, struct maintenance_step *step)
{
    const struct disk *from = group->incoming && group->record.succeeds != GROUP_NEW_SLOT
                                  ? group->disks[group->record.succeeds]
                                  : NULL;

    if (!group->incoming || (disk_is_enlisted(group->incoming) && !group->incoming->away &&
                             (!from || has_reason_to_leave(group, from))))
        return false;
    group_record_drop_incoming(put_group(step, group));
    return announce(step, "retire", "group %s gives up its new place on disk %s, as %s",
                    cs_id_text(&group->record.id).text, group->incoming->record.name,
                    disk_is_enlisted(group->incoming) && !group->incoming->away
                        ? "the disk that it was to leave stays, or has to be rebuilt"
                        : "that is out of service");
}

static bool group_step(const struct cluster *cluster, const struct group *group, struct moment now,
                       struct maintenance_step *step)
{
    if (group_user_count(group) == 0)
        return retire_group(cluster, group, step);
    return fail_over_group(group, now, step) || mark_failed_members(group, step) ||
           cancel_migration(group, step);
}

static bool accept_because(const struct cluster *cluster, const struct volume *volume, const char *reason,
                           struct maintenance_step *step)
{
    foreach (const struct extent *extent, IN_ARRAY(volume->record.extents, volume->record.extent_count)) {
        const struct group *group = cluster_group_of(cluster, extent);

        if (group && group_lacks_writes(group, extent)) {
            group_record_accept(put_group(step, group), extent);
            return announce(step, "accept", "volume %s goes back to its older contents in group %s, as %s",
                            volume->record.name, cs_id_text(&group->record.id).text, reason);
        }
    }
    return false;
}

bool plan_acceptance(const struct cluster *cluster, const struct volume *volume,
                     struct maintenance_step *step)
{
    return accept_because(cluster, volume,
                          volume->record.deleting ? "it is being deleted" : "the operator has asked", step);
}

static bool fails_for_lack_of_writes(const struct cluster *cluster, const struct volume *volume)
{
    foreach (const struct extent *extent, IN_ARRAY(volume->record.extents, volume->record.extent_count)) {
        const struct group *group = cluster_group_of(cluster, extent);

        if (group && group_state_of(group) == GROUP_DAMAGED && group_lacks_writes(group, extent))
            return true;
    }
    return false;
}

/* Archives and gateways acknowledge nothing that parity lacks, so their older contents are the right ones.
 * The lease ends first: a writer checks that it still has that, after it has waited for parity. */
static bool drop_unacknowledged_writes(const struct cluster *cluster, const struct volume *volume,
                                       struct maintenance_step *step)
{
    const char *service = volume->record.service;
    const struct lease *lease =
        volume->record.protect == PROTECT_DEFERRED ? index_find(&cluster->leases, service) : NULL;

    if (!lease ||
        (strncmp(service, "archive.", strlen("archive.")) != 0 && strcmp(service, GATEWAY_SERVICE) != 0) ||
        !fails_for_lack_of_writes(cluster, volume))
        return false;
    if (cs_id_is_zero(&lease->record.holder))
        return accept_because(cluster, volume, "what it has lost since was never acknowledged", step);
    step->kind = MAINTENANCE_PUT_LEASE;
    step->lease = lease->record;
    step->lease.holder = (struct cs_id){0};
    step->lease.unfenced = true;
    return true;
}

/* A lag mark would keep the exporter from discarding the extent, and then damage the next volume there. */
static bool deleted_volume_step(const struct cluster *cluster, const struct volume *volume,
                                struct maintenance_step *step)
{
    if (!volume_has_dead_extents(cluster, volume))
        return plan_acceptance(cluster, volume, step);
    step->kind = MAINTENANCE_PUT_VOLUME;
    step->volume = volume_plan_delete(cluster, volume);
    return true;
}

static bool note_spare(const struct space_model *model, struct maintenance_step *step)
{
    foreach (const struct group_draft *draft, IN_POINTERS(model->drafts, model->draft_count)) {
        if (draft->own && draft->spare &&
            !cs_id_equal(&draft->spare->disk->record.id, &draft->group->annotations.spare)) {
            put_group(step, draft->group);
            step->group_annotations.spare = draft->spare->disk->record.id;
            return true;
        }
    }
    return false;
}

static bool space_step(const struct cluster *cluster, const struct district *district, struct moment now,
                       struct maintenance_step *step)
{
    CS_AUTO(space_model) model = space_model_of(cluster, district);

    return relocation_step(&model, step) || note_spare(&model, step) ||
           begin_next_move(cluster, district, now, step);
}

static bool tell_of_outage(struct district *district, const struct district_contents *contents,
                           struct maintenance_step *step)
{
    size_t held = 0;

    foreach (const struct disk *disk, IN_INDEX(&contents->disks))
        held += disk->held;
    if ((held > 0) == district->in_outage)
        return false;
    step->kind = MAINTENANCE_NOTE_OUTAGE;
    step->district = district;
    return held ? announce(step, "outage", "rebuilds are held, as %zu disks have vanished together", held)
                : announce(step, "outage", "rebuilds are no longer held, as few disks are still away");
}

bool maintenance_next(const struct cluster *cluster, struct district *district, struct moment now,
                      struct maintenance_step *step)
{
    CS_AUTO(district_contents) contents = contents_of(cluster, district);

    *step = (struct maintenance_step){0};
    for (size_t i = 0; i < contents.groups.count; i++)
        if (group_lineage_step(contents.groups.items[i], now, step))
            return true;
    for (size_t i = 0; i < contents.volumes.count; i++)
        if (fail_over_volume(cluster, contents.volumes.items[i], now, step))
            return true;
    for (size_t i = 0; i < contents.disks.count; i++)
        if (disk_lineage_step(cluster, contents.disks.items[i], now, step) ||
            disk_lifecycle_step(contents.disks.items[i], step) ||
            note_scrub(contents.disks.items[i], now, step) ||
            note_bay(cluster, contents.disks.items[i], step))
            return true;
    foreach (const struct volume *volume, IN_INDEX(&contents.volumes))
        if (volume->record.deleting ? deleted_volume_step(cluster, volume, step)
                                    : drop_unacknowledged_writes(cluster, volume, step))
            return true;
    for (size_t i = 0; i < contents.volumes.count; i++)
        if (move_stage_step(cluster, contents.volumes.items[i], now, step))
            return true;
    for (size_t i = 0; i < contents.groups.count; i++)
        if (group_step(cluster, contents.groups.items[i], now, step))
            return true;
    return tell_of_outage(district, &contents, step) || note_most_hosts(&contents, step) ||
           space_step(cluster, district, now, step);
}

/* A time that lies ahead was taken from a wrong clock, and must not put the check off for good. */
static bool is_due(uint64_t last, unsigned interval, struct moment now)
{
    return interval > 0 && (last > now.seconds ? last - now.seconds : now.seconds - last) >= interval;
}

static bool can_be_verified(const struct group *group)
{
    return group_is_in_use(group) && group_is_reported(group) && group_tolerance(group).disks > 0;
}

struct group *group_due_for_verify(const struct cluster *cluster, const struct district_contents *contents,
                                   struct moment now)
{
    struct group *due = NULL;

    foreach (struct group *group, IN_INDEX(&contents->groups))
        if (is_due(group->annotations.verified, cluster->policy.verify_interval, now) &&
            now.ms >= group->verify_ms && can_be_verified(group) &&
            (!due || group->annotations.verified < due->annotations.verified))
            due = group;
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
           is_due(disk->annotations.scrubbed, 2 * cluster->policy.scrub_interval, now);
}

struct disk *disk_due_for_scrub(const struct cluster *cluster, const struct district_contents *contents,
                                struct moment now)
{
    struct disk *due = NULL;

    if (task_set_has(cluster->suspended, TASK_SCRUB))
        return NULL;
    foreach (struct disk *disk, IN_INDEX(&contents->disks))
        if (is_due(disk->annotations.scrubbed, cluster->policy.scrub_interval, now) &&
            now.ms >= disk->scrub_ms && disk_is_online(disk) && may_be_scrubbed(cluster, disk, now) &&
            (disk->record.state != DISK_EXPIRED || disk->space.taken_count > 0) &&
            !has_finished_scrub(disk) && !is_scrubbing(disk->host) &&
            (!due || disk->annotations.scrubbed < due->annotations.scrubbed))
            due = disk;
    return due;
}
