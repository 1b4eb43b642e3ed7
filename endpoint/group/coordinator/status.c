/* What a coordinator says of its group, to the Master and to threads that do not hold the group's lock. */
#include "common/base/memory.h"
#include "endpoint/group/coordinator/members/view.h"
#include "endpoint/group/coordinator/private.h"
#include "endpoint/group/coordinator/update/lag.h"
#include "endpoint/group/coordinator/update/reclaim.h"

enum {
    RECLAIM_AFTER_MS = 2000, /* since the last request */
    RECLAIM_UNTIL_MS = 60000,
};

static enum member_condition condition_of(const struct coordinator *coordinator, unsigned member)
{
    if (coordinator->group.links[member].presence != PRESENCE_JOINED)
        return coordinator->group.links[member].presence == PRESENCE_MISSING ? MEMBER_MISSING
                                                                             : MEMBER_UNREACHABLE;
    if (good_members(&coordinator->group) & member_bit(member))
        return MEMBER_CURRENT;
    return rebuild_candidate(&coordinator->rebuild) == member ? MEMBER_RECOVERING : MEMBER_STALE;
}

static void describe_slots(const struct coordinator *coordinator, struct published *published)
{
    const struct group_state *group = &coordinator->group;
    const struct group_record *record = &group->record;
    struct group_report *report = &published->status.report;
    bool decodable = members_count(good_members(group) | awaited_members(group)) >= record->data;
    bool open = !group->retired && !is_warming_up(group);
    members_t marked = 0;

    report->unreadable = group->repairs.lost;
    for (unsigned slot = 0; slot < record->data && !record->forming; slot++) {
        if (open && is_readable(group, slot))
            published->addresses.direct |= member_bit(slot);
        if (!decodable && !((good_members(group) | awaited_members(group)) & member_bit(slot)))
            cs_ranges_add(&report->unreadable, slot * slot_bytes(group), slot_bytes(group));
    }
    foreach (const struct lag_record *lag, IN_ARRAY(record->lags, record->lag_count)) {
        struct cs_range bytes = lag_bytes(lag);

        if (lag->state == LAG_WAITING && !(marked & member_bit(lag->slot)))
            report->unprotected_bytes += group->deferred.bytes.at[lag->slot];
        marked |= lag->state == LAG_WAITING ? member_bit(lag->slot) : 0;
        if (lag->state == LAG_PARKED)
            report->unprotected_bytes += coordinator->surrogates.parked[lag->surrogate].bytes;
        if (lag->state == LAG_PARKED || lag_effect(group, lag) != CS_OK)
            published->addresses.direct &= ~member_bit(lag->slot);
        if (lag_effect(group, lag) == CS_DAMAGED)
            cs_ranges_add(&report->unreadable, lag->slot * slot_bytes(group) + bytes.offset, bytes.length);
    }
}

bool reclaiming_is_due(const struct coordinator *coordinator)
{
    const struct group_state *group = &coordinator->group;
    int64_t now = env_now(group->env);

    return now >= coordinator->reclaim_not_before_ms && now >= coordinator->request_ms + RECLAIM_AFTER_MS &&
           now < coordinator->request_ms + RECLAIM_UNTIL_MS && reclaimable_slots(group);
}

static void describe_recovery(const struct coordinator *coordinator, struct coordinator_status *status)
{
    const struct group_state *group = &coordinator->group;
    unsigned member = rebuild_candidate(&coordinator->rebuild);

    status->margin = (int)members_count(good_members(group)) - (int)group->record.data;
    status->can_recover = member == NO_MEMBER
                              ? migration_is_due(&coordinator->migration) || reclaiming_is_due(coordinator)
                              : !group->retired && env_now(group->env) >= coordinator->rebuild.not_before_ms;
    status->report.recovery_segments = member == NO_MEMBER ? 0 : group->record.segments;
    status->can_move = migration_is_due(&coordinator->migration) && group->record.succeeds != GROUP_NEW_SLOT;
    status->report.moved_segments =
        cs_id_equal(&coordinator->migration.place.disk, &group->record.incoming.disk)
            ? coordinator->migration.cursor
            : 0;
    status->report.reclaiming = reclaiming_is_due(coordinator);
    if (member != NO_MEMBER && member == coordinator->rebuild.member)
        rebuild_describe(&coordinator->rebuild, &status->report, &status->source);
}

void coordinator_describe(const struct coordinator *coordinator, struct published *published)
{
    const struct group_state *group = &coordinator->group;
    struct group_report *report = &published->status.report;

    report->id = group->id;
    report->revision = group->record.revision;
    report->member_count = group_width(&group->record);
    report->recovered_bytes = group->repairs.recovered_bytes;
    report->repaired_blocks = group->repairs.repaired_blocks;
    memcpy(report->floors, group->released.at, sizeof report->floors);
    memcpy(report->problem, coordinator->problem, sizeof report->problem);
    for (unsigned member = 0; member < report->member_count; member++) {
        const struct link *link = &group->links[member];

        report->members[member] = condition_of(coordinator, member);
        published->addresses.disks[member] = group->record.members[member].disk;
        published->addresses.sessions[member] = link->session;
        published->addresses.asleep |= link->asleep ? member_bit(member) : 0;
        if (link->presence == PRESENCE_UNREACHABLE ||
            (link->presence == PRESENCE_MISSING && env_now(group->env) >= link->since_ms + BACK_OFF_MS))
            published->worth_probing |= member_bit(member);
    }
    describe_slots(coordinator, published);
    published->addresses.group = group->id;
    published->addresses.data = group->record.data;
    published->addresses.width = report->member_count;
    published->addresses.bulk = is_whole(group) ? published->addresses.direct : 0;
    published->addresses.changes = group->recent.count;
    describe_recovery(coordinator, &published->status);
}

static bool is_news(const struct coordinator_status *before, const struct coordinator_status *now)
{
    const struct group_report *a = &before->report;
    const struct group_report *b = &now->report;

    return a->revision != b->revision || memcmp(a->members, b->members, sizeof a->members) != 0 ||
           !cs_ranges_equal(&a->unreadable, &b->unreadable) ||
           !a->unprotected_bytes != !b->unprotected_bytes || before->can_recover != now->can_recover ||
           !before->has_begun;
}

void coordinator_publish(struct coordinator *coordinator)
{
    struct published published = {.status.has_begun = true};

    coordinator_describe(coordinator, &published);
    pipeline_publish(&coordinator->pipeline, &published.addresses);

    CS_LOCKED(&coordinator->lock);

    if (is_news(&coordinator->published.status, &published.status))
        coordinator->group.env->ops->notice(coordinator->group.env, NULL);
    coordinator->published = published;
}

void coordinator_status(struct coordinator *coordinator, struct coordinator_status *status)
{
    CS_LOCKED(&coordinator->lock);

    *status = coordinator->published.status;
}
