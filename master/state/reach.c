#include "master/state/reach.h"

#include "common/base/memory.h"
#include "common/records/geometry.h"
#include "master/state/group_status.h"
#include "master/state/status.h"

enum {
    ABSENTEES_NAMED = 6
};

struct absentees absentees_none(const struct cluster *cluster)
{
    return (struct absentees){index_like(&cluster->hosts), index_like(&cluster->hosts),
                              index_like(&cluster->disks)};
}

void absentees_clear(struct absentees *absentees)
{
    index_clear(&absentees->hosts);
    index_clear(&absentees->cut_off);
    index_clear(&absentees->disks);
}

static void name_each(char **text, size_t *count, const char *kind, const struct index *index)
{
    for (size_t i = 0; i < index->count; i++) {
        if (++*count > ABSENTEES_NAMED)
            continue;

        CS_FREED char *before = *text;

        *text = cs_sprintf("%s%s%s %s", before, *before ? ", " : "", kind,
                           (const char *)index->items[i] + index->key_offset);
    }
}

char *absentees_text(const struct absentees *absentees)
{
    CS_FREED char *names = cs_strdup("");
    size_t count = 0;

    name_each(&names, &count, "host", &absentees->hosts);
    name_each(&names, &count, "the connection to host", &absentees->cut_off);
    name_each(&names, &count, "disk", &absentees->disks);
    if (count <= 1)
        return cs_sprintf("%s returns", count ? names : "what is away");
    return cs_sprintf("enough of these return: %s%s", names, count > ABSENTEES_NAMED ? ", and more" : "");
}

static bool host_is_away(const struct host *host)
{
    return !host->up || host_is_starting(host);
}

static bool disk_is_within_reach(const struct disk *disk)
{
    return !host_is_away(disk->host) && (disk_is_online(disk) || disk_is_awaited(disk));
}

static void blame_disk(struct absentees *absentees, struct disk *disk)
{
    if (host_is_away(disk->host))
        index_include(&absentees->hosts, disk->host);
    else if (disk_is_online(disk))
        index_include(&absentees->cut_off, disk->host);
    else
        index_include(&absentees->disks, disk);
}

static bool member_is_within_reach(const struct group *group, unsigned member)
{
    const struct disk *disk = group->disks[member];

    return !group->record.members[member].stale && disk_is_within_reach(disk) &&
           (disk_is_awaited(disk) || group_member_condition(group, member) != MEMBER_UNREACHABLE);
}

static bool has_enough_members(const struct group *group)
{
    unsigned count = 0;

    for (unsigned member = 0; member < group_width(&group->record); member++)
        count += member_is_within_reach(group, member);
    return group->record.forming || count >= group->record.data;
}

bool group_lacks_members(const struct group *group, struct absentees *absentees)
{
    if (has_enough_members(group))
        return false;
    for (unsigned member = 0; member < group_width(&group->record); member++)
        if (!group->record.members[member].stale && !member_is_within_reach(group, member))
            blame_disk(absentees, group->disks[member]);
    return true;
}

/* Parity cannot stand in for a member that alone has some of the extent's writes. */
static bool lag_is_out_of_reach(const struct group *group, const struct extent *extent,
                                struct absentees *absentees)
{
    foreach (const struct lag_record *lag, IN_ARRAY(group->record.lags, group->record.lag_count)) {
        unsigned holder = lag->state == LAG_PARKED ? lag->surrogate : lag->slot;

        if (lag_record_touches(lag, extent) && lag_record_is_held_by(lag, holder) &&
            !member_is_within_reach(group, holder)) {
            blame_disk(absentees, group->disks[holder]);
            return true;
        }
    }
    return false;
}

static bool extent_is_out_of_reach(const struct cluster *cluster, const struct extent *extent,
                                   struct absentees *absentees)
{
    const struct group *group = cluster_group_of(cluster, extent);

    if (!group) {
        struct disk *disk = cluster_disk_of(cluster, extent);

        if (!disk_is_within_reach(disk))
            blame_disk(absentees, disk);
        return !disk_is_within_reach(disk);
    }
    if (host_is_away(group->host))
        index_include(&absentees->hosts, group->host);
    return (!member_is_within_reach(group, extent->slot) && group_lacks_members(group, absentees)) ||
           lag_is_out_of_reach(group, extent, absentees) || host_is_away(group->host);
}

struct cs_ranges volume_out_of_reach(const struct cluster *cluster, const struct volume *volume,
                                     const struct cs_ranges *unreadable, struct absentees *absentees)
{
    const struct volume_record *record = &volume->record;
    struct cs_ranges ranges = {0};

    if (!volume->host->up) {
        index_include(&absentees->hosts, volume->host);
        cs_ranges_add(&ranges, 0, volume_record_served_size(record));
    }
    for (size_t i = 0; i < record->extent_count && !record->extents[i].fresh; i++)
        if (extent_is_out_of_reach(cluster, &record->extents[i], absentees))
            volume_record_locate(record, i, 0, record->extents[i].segments * CS_SEGMENT_BYTES, &ranges);
    foreach (const struct cs_range *range, IN_ARRAY(unreadable->items, unreadable->count))
        cs_ranges_remove(&ranges, range->offset, range->length);
    return ranges;
}
