#include "master/state/group_status.h"

#include "common/base/memory.h"
#include "common/records/geometry.h"
#include "master/state/status.h"

static bool report_knows_members(const struct group *group)
{
    return group->host->up && group->report && group->report->revision >= group->record.view &&
           group->report->member_count == group_width(&group->record);
}

enum member_condition group_member_condition(const struct group *group, unsigned member)
{
    const struct disk *disk = group->disks[member];
    enum member_condition said =
        report_knows_members(group) ? group->report->members[member] : MEMBER_CURRENT;

    if (!disk->host->up || host_is_starting(disk->host) || disk_is_awaited(disk))
        return MEMBER_UNREACHABLE;
    if (!disk_is_online(disk))
        return MEMBER_MISSING;
    return said == MEMBER_CURRENT && group->record.members[member].stale ? MEMBER_STALE : said;
}

bool group_member_is_leaving(const struct group *group, unsigned member)
{
    return group->record.members[member].failed || group->disks[member]->record.state == DISK_EXPIRED;
}

bool group_member_counts(const struct group *group, unsigned member)
{
    return disk_is_online(group->disks[member]) &&
           (group->record.forming || !group->record.members[member].stale);
}

unsigned group_members_counting(const struct group *group)
{
    unsigned count = 0;

    for (unsigned member = 0; member < group_width(&group->record); member++)
        count += group_member_counts(group, member);
    return count;
}

uint64_t group_used_segments(const struct group *group)
{
    uint64_t segments = 0;

    for (unsigned slot = 0; slot < group->record.data; slot++)
        segments += group->slots[slot].segments - group->slots[slot].free_segments;
    return segments;
}

enum group_state group_state_of(const struct group *group)
{
    if (group->record.deleting)
        return GROUP_DELETING;
    if (group->record.forming)
        return GROUP_FORMING;
    if (group->report && group->report->unreadable.count > 0)
        return GROUP_DAMAGED;
    for (unsigned member = 0; member < group_width(&group->record); member++)
        if (group_member_condition(group, member) != MEMBER_CURRENT || group_member_is_leaving(group, member))
            return GROUP_DEGRADED;
    return GROUP_OK;
}

/* Takes the host with the most disks out of the tally, and returns how many it had. */
static unsigned lose_fullest_host(unsigned *tally, unsigned count)
{
    unsigned fullest = 0;

    for (unsigned i = 1; i < count; i++)
        if (tally[i] > tally[fullest])
            fullest = i;

    unsigned lost = tally[fullest];

    tally[fullest] = 0;
    return lost;
}

struct tolerance tolerance_of(const struct disk *const *disks, unsigned count, unsigned data)
{
    struct tolerance tolerance = {.disks = count > data ? count - data : 0};
    unsigned tally[GROUP_MEMBERS_MAX] = {0}; /* at the first disk of each host */

    for (unsigned i = 0; i < count; i++) {
        unsigned first = 0;

        while (first < i && disks[first]->host != disks[i]->host)
            first++;
        tally[first]++;
    }
    for (unsigned lost = 0; count > 0 && (lost += lose_fullest_host(tally, count)) <= tolerance.disks;)
        tolerance.hosts++;
    return tolerance;
}

struct tolerance group_tolerance(const struct group *group)
{
    const struct disk *disks[GROUP_MEMBERS_MAX];
    unsigned count = 0;

    for (unsigned member = 0; member < group_width(&group->record); member++)
        if (group->record.forming ? group_member_counts(group, member)
                                  : group_member_condition(group, member) == MEMBER_CURRENT)
            disks[count++] = group->disks[member];
    return tolerance_of(disks, count, group->record.data);
}

struct tolerance group_placed_tolerance(const struct group *group)
{
    return tolerance_of((const struct disk *const *)group->disks, group_width(&group->record),
                        group->record.data);
}

bool group_is_reported(const struct group *group)
{
    if (!report_knows_members(group))
        return false;
    for (unsigned member = 0; member < group_width(&group->record); member++) {
        const struct disk *disk = group->disks[member];
        enum member_condition said = group->report->members[member];

        if (disk->host->up && !group->record.members[member].failed &&
            (said == MEMBER_UNREACHABLE || (said == MEMBER_MISSING) == disk_is_online(disk)))
            return false;
    }
    return true;
}

uint64_t group_unprotected_bytes(const struct group *group)
{
    uint64_t bytes = group->report ? group->report->unprotected_bytes : 0;

    for (size_t i = 0; i < group->record.lag_count; i++)
        if (group->record.lags[i].state == LAG_WAITING || group->record.lags[i].state == LAG_PARKED)
            return cs_max(bytes, CS_VOLUME_UNIT);
    return bytes;
}

bool group_has_lag(const struct group *group, const struct extent *extent, enum lag_state state)
{
    for (size_t i = 0; i < group->record.lag_count; i++)
        if (group->record.lags[i].state == state && lag_record_touches(&group->record.lags[i], extent))
            return true;
    return false;
}

bool group_lacks_writes(const struct group *group, const struct extent *extent)
{
    foreach (const struct lag_record *lag, IN_ARRAY(group->record.lags, group->record.lag_count))
        if (lag->state == LAG_PARKED && lag_record_touches(lag, extent) &&
            !disk_is_online(group->disks[lag->surrogate]))
            return true;
    return group_has_lag(group, extent, LAG_LOST) ||
           (group_has_lag(group, extent, LAG_WAITING) &&
            group_member_condition(group, extent->slot) != MEMBER_CURRENT);
}
