#include "master/plan/rebuild.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "master/plan/relocation.h"
#include "master/state/group_status.h"
#include "master/state/status.h"

enum {
    TOGETHER_MS = 5 * 60 * 1000
};

static unsigned member_on(const struct group *group, const struct disk *disk)
{
    return (unsigned)group_record_member_on(&group->record, &disk->record.id);
}

/* Then an earlier Master has waited for it already. */
static bool has_failed_member(const struct disk *disk)
{
    foreach (const struct group *group, IN_INDEX(&disk->groups))
        if (group->record.members[member_on(group, disk)].failed)
            return true;
    return false;
}

static bool is_known_to_be_away(const struct disk *disk, bool hosts_had_time)
{
    if (!disk->host->up)
        return disk->host->reported || hosts_had_time;
    return disk->report && !disk->report->online && !host_is_starting(disk->host);
}

static bool has_just_left(const struct disk *disk)
{
    return disk->away && disk->record.state != DISK_EXPIRED && !has_failed_member(disk);
}

/* Disks do not die together so much as a switch or a rack does, and then they come back. */
static void note_outage(const struct policy *policy, const struct index *away, int64_t now_ms)
{
    foreach (struct disk *disk, IN_INDEX(away)) {
        unsigned together = 0;

        for (size_t j = 0; j < away->count && together < policy->outage_disks; j++)
            together += llabs(((const struct disk *)away->items[j])->left_ms - disk->left_ms) <= TOGETHER_MS;
        disk->held = policy->outage_disks > 0 && together == policy->outage_disks;
        if (disk->held)
            disk->due_ms = now_ms + policy->rebuild_delay * 1000LL;
    }
}

void district_note_absences(const struct cluster *cluster, const struct district *district, int64_t began_ms,
                            int64_t now_ms)
{
    CS_AUTO(district_contents) contents = contents_of(cluster, district);
    CS_AUTO(index) away = index_like(&contents.disks);

    foreach (struct disk *disk, IN_INDEX(&contents.disks)) {
        bool overdue =
            now_ms - began_ms >= HOST_GRACE_MS && !host_may_be_queueing(cluster, disk->host, now_ms);

        disk->held = false;
        if (disk->switched)
            disk->steady_ms = now_ms + cluster->policy.rebuild_delay * 1000LL;
        else if (now_ms >= disk->steady_ms)
            disk->steady_ms = 0;
        disk->switched = false;
        if (disk_is_online(disk) || disk_is_awaited(disk)) {
            disk->away = false;
        } else if (!disk->away && is_known_to_be_away(disk, overdue)) {
            disk->away = true;
            disk->left_ms = now_ms;
            disk->due_ms = now_ms + (has_failed_member(disk) ? 0 : cluster->policy.rebuild_delay * 1000LL);
        }
        if (has_just_left(disk))
            index_append(&away, disk);
    }
    note_outage(&cluster->policy, &away, now_ms);
    foreach (struct disk *disk, IN_INDEX(&contents.disks))
        disk->patience_ms = disk->due_ms > now_ms ? (uint64_t)(disk->due_ms - now_ms) : disk->held;
}

static bool should_be_failed(const struct group *group, unsigned member)
{
    const struct disk *disk = group->disks[member];

    if (disk->record.state == DISK_EXPIRED || disk_is_overdue(disk))
        return true;
    return group->record.members[member].failed && !disk_is_online(disk);
}

bool mark_failed_members(const struct group *group, struct maintenance_step *step)
{
    for (unsigned member = 0; member < group_width(&group->record); member++) {
        bool failed = should_be_failed(group, member);

        if (failed == group->record.members[member].failed)
            continue;
        if (step->kind == MAINTENANCE_NONE)
            put_next_revision(step, group);
        step->group.members[member].failed = failed;
        announce(step, "rebuild", "the member of group %s on disk %s is %s",
                 cs_id_text(&group->record.id).text, group->disks[member]->record.name,
                 !failed ? "back, and stays"
                 : group->disks[member]->record.state == DISK_EXPIRED
                     ? "to be replaced, as the disk has expired"
                     : "to be replaced, as the disk has been away for the rebuild delay");
    }
    return step->kind != MAINTENANCE_NONE;
}

static int check_member_dispensable(const struct group *group, unsigned member, struct cs_error *error)
{
    const struct group_record *record = &group->record;
    const struct volume *user = first_live_volume(&group->volumes);
    unsigned left = 0;

    for (unsigned other = 0; other < group_width(record); other++)
        left +=
            other != member && group_member_counts(group, other) && !group_member_is_leaving(group, other);
    if (user && left < record->data)
        return cs_fail(error, CS_BUSY,
                       "a group of volume %s would be left with %u good members, and needs %u",
                       user->record.name, left, record->data);
    for (size_t i = 0; user && i < record->lag_count; i++)
        if (lag_record_is_held_by(&record->lags[i], member) && !disk_is_online(group->disks[member]))
            return cs_fail(error, CS_BUSY, "it is away with deferred writes that parity may not have");
    return 0;
}

static int check_dispensable(const struct disk *disk, struct cs_error *error)
{
    const struct volume *local = local_volume_on(disk);

    if (local)
        return cs_fail(error, CS_BUSY, "volume %s is on it, and has no parity on other disks",
                       local->record.name);
    for (size_t i = 0; i < disk->groups.count; i++)
        if (check_member_dispensable(disk->groups.items[i], member_on(disk->groups.items[i], disk), error) <
            0)
            return -1;
    return 0;
}

int disk_check_dispensable(const struct disk *disk, struct cs_error *error)
{
    if (check_dispensable(disk, error) == 0)
        return 0;
    cs_error_prefix(error, "giving up disk %s would lose data", disk->record.name);
    return cs_hint(
        error, "see coldstore status, and first save what can be saved; --force gives it up all the same");
}

/* A burn-in is cut short for it. */
static bool could_be_rebuilt(const struct space_model *model, const struct group_draft *draft)
{
    foreach (const struct bin *bin, IN_ARRAY(model->bins, model->bin_count))
        if (!bin->foreign && disk_is_burning_in(bin->disk) && disk_is_online(bin->disk) &&
            bin->holdable >= draft->span)
            return true;
    return has_room_for_rebuild(model, draft);
}

static void add_progress(const struct space_model *model, const struct group_draft *draft,
                         struct rebuild_progress *progress)
{
    const struct group *group = draft->group;
    uint64_t patience_ms = UINT64_MAX;
    bool recovering = false;
    bool leaving = false;
    bool held = false;

    for (unsigned member = 0; member < group_width(&group->record); member++) {
        enum member_condition condition = group_member_condition(group, member);

        if (group_member_is_leaving(group, member))
            leaving = true;
        else if (group->disks[member]->held)
            held = true;
        else if (group->disks[member]->away)
            patience_ms = cs_min(patience_ms, group->disks[member]->patience_ms);
        else
            recovering |= condition == MEMBER_STALE || condition == MEMBER_RECOVERING;
    }
    progress->held += held;
    if (group_members_counting(group) < group->record.data)
        return;
    if ((leaving || patience_ms != UINT64_MAX) && !could_be_rebuilt(model, draft)) {
        progress->waiting_for_room++;
        patience_ms = UINT64_MAX;
    } else {
        recovering |= leaving;
    }
    if (recovering) {
        bool under_way = group->report && group->report->recovery_segments > 0;

        progress->recovering++;
        progress->done_segments += under_way ? group->report->recovered_segments : 0;
        progress->total_segments += under_way ? group->report->recovery_segments : group->record.segments;
    }
    if (patience_ms != UINT64_MAX) {
        uint64_t seconds = cs_divide_up(patience_ms, 1000);

        progress->starts_in = progress->waiting_for_delay++ ? cs_min(progress->starts_in, seconds) : seconds;
    }
}

static bool has_troubled_group(const struct district *district)
{
    foreach (const struct host *host, IN_INDEX(&district->hosts))
        for (size_t j = 0; j < host->groups.count; j++)
            if (group_state_of(host->groups.items[j]) > GROUP_OK)
                return true;
    return false;
}

static void add_district(const struct cluster *cluster, const struct district *district,
                         struct rebuild_progress *progress)
{
    CS_AUTO(space_model) model = space_model_of(cluster, district);

    for (size_t i = 0; i < model.draft_count; i++)
        if (model.drafts[i]->own && group_is_in_use(model.drafts[i]->group))
            add_progress(&model, model.drafts[i], progress);
}

struct rebuild_progress rebuild_progress_of(const struct cluster *cluster, const struct index *districts)
{
    struct rebuild_progress progress = {0};

    foreach (const struct district *district, IN_INDEX(districts))
        if (has_troubled_group(district))
            add_district(cluster, district, &progress);
    return progress;
}
