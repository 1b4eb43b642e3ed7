#include "master/rebuild.h"

#include "common/memory.h"
#include "master/group_status.h"
#include "master/status.h"

static unsigned member_on(const struct group *group, const struct disk *disk)
{
    return (unsigned)group_record_member_on(&group->record, &disk->record.id);
}

/* Then an earlier Master has waited for it already. */
static bool has_failed_member(const struct disk *disk)
{
    for (size_t i = 0; i < disk->groups.count; i++) {
        const struct group *group = disk->groups.items[i];

        if (group->record.members[member_on(group, disk)].failed)
            return true;
    }
    return false;
}

static bool is_known_to_be_away(const struct disk *disk, bool hosts_had_time)
{
    if (!disk->host->up)
        return disk->host->reported || hosts_had_time;
    return disk->report && !disk->report->online && !host_is_starting(disk->host);
}

void cluster_note_absences(struct cluster *cluster, int64_t began_ms, int64_t now_ms)
{
    for (size_t i = 0; i < cluster->disks.count; i++) {
        struct disk *disk = cluster->disks.items[i];

        if (disk_is_online(disk) || disk_is_awaited(disk)) {
            disk->away = false;
        } else if (is_known_to_be_away(disk, now_ms - began_ms >= HOST_GRACE_MS)) {
            if (!disk->away)
                disk->due_ms =
                    now_ms + (has_failed_member(disk) ? 0 : cluster->policy.rebuild_delay * 1000LL);
            disk->away = true;
            disk->patience_ms = disk->due_ms > now_ms ? (uint64_t)(disk->due_ms - now_ms) : 0;
        }
    }
}

static const struct volume *local_volume_on(const struct disk *disk)
{
    for (size_t i = 0; i < disk->volumes.count; i++) {
        const struct volume *volume = disk->volumes.items[i];

        if (!volume->record.deleting)
            return volume;
    }
    return NULL;
}

static const char *name_a_user(const struct group *group)
{
    for (size_t i = 0; i < group->volumes.count; i++) {
        const struct volume *volume = group->volumes.items[i];

        if (!volume->record.deleting)
            return volume->record.name;
    }
    return NULL;
}

static int check_member_dispensable(const struct group *group, unsigned member, struct cs_error *error)
{
    const struct group_record *record = &group->record;
    const char *user = name_a_user(group);
    unsigned left = 0;

    for (unsigned other = 0; other < group_width(record); other++)
        left +=
            other != member && group_member_counts(group, other) && !group_member_is_leaving(group, other);
    if (user && left < record->data)
        return cs_fail(error, CS_BUSY,
                       "a group of volume %s would be left with %u good members, and needs %u", user, left,
                       record->data);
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

struct site {
    const struct lot *lot; /* NULL if it will not do */
    bool borrowed;         /* from the room that is kept for other groups */
    unsigned crowding;
    uint64_t start;
};

static struct site site_on(const struct lot *lot, const struct draft *draft)
{
    struct site site = {.lot = lot, .borrowed = lot != draft->spare && lot->room < draft->span};

    if (!lot->usable || lot->holdable < draft->span || draft_member_on(draft, lot) >= 0)
        return (struct site){0};
    site.start = space_find(lot->room >= draft->span ? &lot->space : &lot->disk->space, draft->span).start;
    for (unsigned member = 0; member < draft->data + draft->parity; member++)
        if (!group_member_is_leaving(draft->group, member))
            site.crowding += crowding(lot->disk, draft->lots[member]->disk);
    return site;
}

static bool is_better_site(const struct site *a, const struct site *b)
{
    if (a->borrowed != b->borrowed)
        return b->borrowed;
    if (a->crowding != b->crowding)
        return a->crowding < b->crowding;
    return a->lot->disk->space.free_segments > b->lot->disk->space.free_segments;
}

static struct site best_site(const struct sketch *sketch, const struct draft *draft)
{
    struct site best = {0};

    for (size_t i = 0; i < sketch->lot_count; i++) {
        struct site site = site_on(&sketch->lots[i], draft);

        if (site.lot && (!best.lot || is_better_site(&site, &best)))
            best = site;
    }
    return best;
}

/* While too few are left to rebuild it from, even a stale member may be of use to a rescue. */
static int replaceable_member(const struct group *group)
{
    const struct group_record *record = &group->record;

    if (record->deleting || record->forming || group_members_counting(group) < record->data)
        return -1;
    for (unsigned member = 0; member < group_width(record); member++)
        if (record->members[member].failed && record->members[member].stale)
            return (int)member;
    return -1;
}

struct replacement next_replacement(const struct sketch *sketch)
{
    struct replacement next = {0};
    unsigned least = UINT_MAX;

    for (size_t i = 0; i < sketch->draft_count; i++) {
        const struct group *group = sketch->drafts[i]->group;
        int member = replaceable_member(group);

        if (member < 0 || group_members_counting(group) - group->record.data >= least)
            continue;

        struct site site = best_site(sketch, sketch->drafts[i]);

        if (site.lot) {
            next = (struct replacement){group, (unsigned)member, site.lot->disk, site.start};
            least = group_members_counting(group) - group->record.data;
        }
    }
    return next;
}

static void add_progress(const struct sketch *sketch, const struct draft *draft,
                         struct rebuild_progress *progress)
{
    const struct group *group = draft->group;
    uint64_t patience_ms = UINT64_MAX;
    bool recovering = false;
    bool leaving = false;

    for (unsigned member = 0; member < group_width(&group->record); member++) {
        enum member_condition condition = group_member_condition(group, member);

        if (group_member_is_leaving(group, member))
            leaving = true;
        else if (group->disks[member]->away)
            patience_ms = cs_min(patience_ms, group->disks[member]->patience_ms);
        else
            recovering |= condition == MEMBER_STALE || condition == MEMBER_RECOVERING;
    }
    if (leaving && !best_site(sketch, draft).lot)
        progress->waiting_for_room++;
    else
        recovering |= leaving;
    if (recovering && group_members_counting(group) >= group->record.data) {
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

struct rebuild_progress rebuild_progress_of(const struct cluster *cluster)
{
    CS_AUTO(sketch) sketch = sketch_of(cluster);
    struct rebuild_progress progress = {0};

    for (size_t i = 0; i < sketch.draft_count; i++)
        if (!sketch.drafts[i]->group->record.forming && group_user_count(sketch.drafts[i]->group) > 0)
            add_progress(&sketch, sketch.drafts[i], &progress);
    return progress;
}
