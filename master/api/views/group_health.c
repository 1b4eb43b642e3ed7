/* The problems of groups, of their rebuilds, and of their spread over the hosts. */
#include "common/base/memory.h"
#include "master/api/views/assessment.h"
#include "master/plan/spreading.h"
#include "master/state/reach.h"

static const char *groups_have(size_t count)
{
    return count == 1 ? "group has" : "groups have";
}

/* A member that only its coordinator cannot reach, or -1. */
static int cut_off_member(const struct group *group)
{
    for (unsigned member = 0; member < group_width(&group->record); member++)
        if (disk_is_online(group->disks[member]) && !group_member_is_leaving(group, member) &&
            group_member_condition(group, member) < MEMBER_STALE)
            return (int)member;
    return -1;
}

/* Members that are away or stale have their problems among those of the disks and of the rebuild. */
static void assess_group(const struct cluster *cluster, const struct group *group, struct health *health)
{
    struct cs_id_text id = cs_id_text(&group->record.id);
    const char *problem = group->host->up && group->report ? group->report->problem : "";
    int cut_off = group->record.forming ? -1 : cut_off_member(group);

    health->settled &= *problem || (!group->record.forming && group_is_reported(group));
    health->settled &= *problem || !group->incoming || group_is_spreading(group) ||
                       task_set_has(cluster->suspended, TASK_MOVE);
    health->moving |= !*problem && group->incoming;
    health->unprotected_bytes += group_unprotected_bytes(group);
    if (group_state_of(group) >= GROUP_DEGRADED)
        health->level = HEALTH_DEGRADED;
    if (*problem)
        health_note(health, GRADE_DEGRADED, "group", id.text,
                    cs_sprintf("group %s has a problem: %s", id.text, problem),
                    "see the log of its coordinator's endpoint");
    else if (cut_off >= 0)
        health_note(health, GRADE_DEGRADED, "group", id.text,
                    cs_sprintf("host %s, which coordinates group %s, does not reach disk %s",
                               group->record.host, id.text, group->disks[cut_off]->record.name),
                    "if it stays so, check that the endpoints can reach each other's \"listen\" addresses");
    if (group->annotations.inconsistent)
        health_note(health, GRADE_DEGRADED, "parity", id.text,
                    cs_sprintf("verify could not make the parity of group %s agree with its data", id.text),
                    "run coldstore scrub, and then coldstore verify");
}

static void assess_rebuild(const struct cluster *cluster, const struct status_scope *scope,
                           struct health *health)
{
    const struct rebuild_progress *rebuild = &health->rebuild;
    CS_AUTO(absentees) absentees = absentees_none(cluster);
    size_t blocked = 0;

    health->rebuild = rebuild_progress_of(cluster, &scope->districts);
    foreach (const struct group *group, IN_INDEX(&scope->groups))
        blocked += group_is_in_use(group) && group_lacks_members(group, &absentees);
    if (blocked > 0) {
        CS_FREED char *awaited = absentees_text(&absentees);

        health_note(health, GRADE_CONSEQUENCE, "members", "",
                    cs_sprintf("%zu %s too few members left to be written or rebuilt, until %s", blocked,
                               groups_have(blocked), awaited),
                    "bring that back, and keep every disk");
    }
    if (rebuild->waiting_for_room > 0)
        health_note(health, GRADE_DEGRADED, "room", "",
                    cs_sprintf("%zu %s lost a member, and no other disk has room to rebuild it",
                               rebuild->waiting_for_room, groups_have(rebuild->waiting_for_room)),
                    "unless what is missing returns, add a disk (coldstore disk add PATH); the rebuild then "
                    "goes on by itself");
    if (rebuild->recovering > 0 && task_set_has(cluster->suspended, TASK_REBUILD))
        health_note(
            health, GRADE_CONSEQUENCE, "rebuild", "",
            cs_sprintf("%zu %s a member that is not current, and rebuilds are paused or outside their hours",
                       rebuild->recovering, groups_have(rebuild->recovering)),
            "see coldstore task schedule");
    else if (rebuild->recovering > 0)
        health_note(health, GRADE_CONSEQUENCE, "rebuild", "",
                    cs_sprintf("%zu %s a member that is being rebuilt, or is catching up",
                               rebuild->recovering, groups_have(rebuild->recovering)),
                    "wait for it (coldstore wait)");
}

/* What would let the group survive the loss of one more host. The caller frees it. */
static char *way_to_spread(const struct cluster *cluster, const struct group *group)
{
    const struct group_record *record = &group->record;
    const struct host *emptiest = group->host;
    unsigned most = 0;

    for (unsigned member = 0; member < group_width(record); member++)
        most = (unsigned)cs_max(most, group_members_on(group, group->disks[member]->host));
    for (unsigned member = 0; member < group_width(record); member++) {
        const struct disk *disk = group->disks[member];

        if (*disk->annotations.home)
            return cs_sprintf("once host %s is up, give it its disks back (coldstore host restore %s)",
                              disk->annotations.home, disk->annotations.home);
        if ((disk->switched || disk->steady_ms) && group_members_on(group, disk->host) == most)
            return cs_sprintf(
                "switch disk %s back; otherwise members are moved after the rebuild delay, if there is room",
                disk->record.name);
    }
    foreach (const struct host *host, IN_INDEX(&group->host->district->hosts))
        if (group_members_on(group, host) < group_members_on(group, emptiest))
            emptiest = host;
    foreach (const struct disk *disk, IN_INDEX(&cluster->disks))
        if (disk_is_burning_in(disk) && group_members_on(group, disk->host) + 2 <= most)
            return cs_sprintf(
                "wait for the burn-in of disk %s (coldstore tasks); members then move there by themselves",
                disk->record.name);
    if (group_members_on(group, emptiest) + 2 <= most &&
        cluster->hosts.count * record->parity >= group_width(record))
        return cs_sprintf("add a disk to host %s (coldstore disk add PATH --host %s); members then move "
                          "there by themselves",
                          emptiest->record.name, emptiest->record.name);
    return cs_sprintf("have disks on %u hosts, which code %u+%u needs; members then move there by themselves",
                      (unsigned)cs_divide_up(group_width(record), record->parity), record->data,
                      record->parity);
}

static void assess_spread(const struct cluster *cluster, const struct status_scope *scope,
                          struct health *health)
{
    struct spread spread = spread_of(cluster, &scope->districts);
    CS_FREED char *way = !spread.weakest ? NULL
                         : spread.improving
                             ? cs_strdup("wait: members are being moved to other hosts (coldstore tasks)")
                             : way_to_spread(cluster, spread.weakest);

    health->moving |= spread.improving > 0;
    if (spread.weakened > 0 && spread.weakest)
        health_note(
            health, GRADE_WARNING, "protection", "",
            cs_sprintf(
                "%zu %s less protection than before: the loss of %u hosts can be survived, where it was %u",
                spread.weakened, groups_have(spread.weakened), group_placed_tolerance(spread.weakest).hosts,
                spread.weakest->annotations.most_hosts),
            "%s", way);
    else if (way && cluster->hosts.count > 1)
        cs_format(health->advice, sizeof health->advice, "to survive the loss of a host, %s", way);
}

void assess_groups(const struct cluster *cluster, const struct status_scope *scope, struct health *health)
{
    assess_rebuild(cluster, scope, health);
    foreach (const struct group *group, IN_INDEX(&scope->groups)) {
        if (group_user_count(group) == 0) {
            health->settled = false;
            continue;
        }
        status_sums_add(&health->sums,
                        &(struct status_sums){.has_groups = true, .tolerance = group_tolerance(group)});
        if (!health->code.data)
            health->code = (struct code){group->record.data, group->record.parity};
        assess_group(cluster, group, health);
    }
    assess_spread(cluster, scope, health);
}
