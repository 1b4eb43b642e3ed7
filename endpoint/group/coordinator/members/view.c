#include "endpoint/group/coordinator/members/view.h"

#include <stdlib.h>

#include "common/base/memory.h"

void adopt_record(struct group_state *group, const struct group_record *record)
{
    struct group_record *own = &group->record;

    if (record->revision <= own->revision)
        return;
    if (record->epoch != group->epoch || record->deleting || record->data != own->data ||
        record->parity != own->parity) {
        group->retired = true;
        return;
    }
    for (unsigned member = 0; member < group_width(own); member++) {
        if (!cs_id_equal(&record->members[member].disk, &own->members[member].disk) ||
            record->members[member].start != own->members[member].start)
            link_reset(group, member);
        /* What a stale member had is in its lag marks now. */
        if (member < own->data && record->members[member].stale)
            group->deferred.acknowledged.at[member] = 0;
    }
    *own = *record;
}

int propose(struct group_state *group, struct group_record *proposal, struct cs_error *error)
{
    struct group_env *env = group->env;
    CS_FREED struct group_record *current = cs_alloc(1, sizeof *current);

    memcpy(proposal->floors, group->released.at, sizeof proposal->floors);

    int accepted = env->ops->revise(env, proposal, current, error);

    if (accepted < 0) {
        group->confirmed = false;
        group->master_not_before_ms = env_now(env) + BACK_OFF_MS;
        error->code = CS_UNAVAILABLE;
        return cs_wrap(error, "the group needs the Master");
    }
    group->master_not_before_ms = 0;
    group->fenced |= accepted;
    group->confirmed |= accepted;
    adopt_record(group, current);
    links_settle(group);
    return accepted ? 0 : cs_fail(error, CS_UNAVAILABLE, "the group's record has changed");
}

int confirm_record(struct group_state *group, struct cs_error *error)
{
    struct group_record proposal = group->record;

    return propose(group, &proposal, error);
}

static int check_patience(const struct group_state *group, members_t members, struct cs_error *error)
{
    unsigned member;

    for (members &= members_that_are(group, PRESENCE_UNREACHABLE); members_next(&members, &member);)
        if (!group->record.members[member].failed &&
            env_now(group->env) < group->links[member].since_ms + PATIENCE_MS)
            return cs_fail(error, CS_UNAVAILABLE, "the host of member %u of the group does not answer",
                           member);
    return 0;
}

static int check_enough(const struct group_state *group, members_t left, struct cs_error *error)
{
    unsigned needed = group->record.data;

    if (members_count(left) >= needed)
        return 0;
    return cs_fail(error,
                   members_count(left | awaited_members(group)) >= needed ? CS_UNAVAILABLE : CS_DAMAGED,
                   "only %u members of the group are there, and it needs %u", members_count(left), needed);
}

/* How far a data member must have got, unless it is an old copy. One that is merely away may lack an update
 * that was never acknowledged. */
static uint64_t owed_mark(const struct group_state *group, unsigned slot)
{
    bool is_there = group->links[slot].presence == PRESENCE_JOINED && rows_ahead_of(group, slot) == NO_MEMBER;

    return cs_max(is_there ? shared_mark(group, slot) : group->released.at[slot],
                  group->deferred.acknowledged.at[slot]);
}

int expel(struct group_state *group, members_t members, struct cs_error *error)
{
    struct group_record proposal = group->record;
    unsigned member;

    members &= ~stale_members(group);
    if (!members)
        return 0;
    if (check_enough(group, good_members(group) & ~members, error) < 0 ||
        check_patience(group, members, error) < 0)
        return -1;
    for (members_t left = members; members_next(&left, &member);)
        proposal.members[member].stale = true;
    foreach (struct lag_record *lag, IN_ARRAY(proposal.lags, proposal.lag_count))
        if (members & member_bit(lag->slot))
            lag->sequence = cs_max(lag->sequence, owed_mark(group, lag->slot));
    if (propose(group, &proposal, error) < 0)
        return -1;
    while (members_next(&members, &member))
        log_event(group, "member %u is stale", member);
    return 0;
}

static int send_record(struct group_state *group, members_t members, bool if_awake, struct cs_error *error)
{
    CS_AUTO(calls) calls = {0};
    CS_FREED char *text = NULL;
    unsigned member;

    for (members &= good_members(group); members_next(&members, &member);) {
        if (group->links[member].view == group->record.view)
            continue;
        if (!text) {
            json_auto_t *json = group_record_to_json(&group->record);

            text = json_dumps(json, JSON_COMPACT);
        }
        if (!text)
            return cs_fail(error, CS_FAILED, "cannot encode the group's record");
        calls_add(&calls, group, member, OP_KEEP_RECORD)->request.record =
            (struct record_request){group->record.view, (const uint8_t *)text, strlen(text), if_awake};
    }

    int result = calls_make(&calls, group, error);

    for (size_t i = 0; i < calls.count; i++) {
        struct link *link = &group->links[calls.members[i]];

        link->asleep |= calls.items[i].reply.error.code == CS_BUSY;
        if (calls.items[i].reply.error.code == CS_OK)
            link->view = group->record.view;
    }
    return result;
}

int share_record(struct group_state *group, members_t members, struct cs_error *error)
{
    return send_record(group, members, false, error);
}

int share_record_if_awake(struct group_state *group, struct cs_error *error)
{
    struct cs_error refusal;
    members_t awake = 0;

    for (unsigned member = 0; member < group_width(&group->record); member++)
        awake |= group->links[member].asleep ? 0 : member_bit(member);
    if (send_record(group, awake, true, &refusal) == 0 || refusal.code == CS_BUSY)
        return 0;
    *error = refusal;
    return -1;
}

/* Empty regions satisfy the code, so there is nothing to encode. Doing this twice does no harm. */
static int form_group(struct group_state *group, struct cs_error *error)
{
    members_t present = members_that_are(group, PRESENCE_JOINED);
    struct group_record proposal = group->record;
    CS_AUTO(calls) calls = {0};
    unsigned member;

    if (check_patience(group, all_members(group), error) < 0)
        return -1;
    if (members_count(present) < proposal.data)
        return cs_fail(error, CS_UNAVAILABLE, "too few of the new group's disks are there");
    group->reason.kind = SPIN_FOR_WRITE; /* somebody waits for the volume */
    for (members_t left = present; members_next(&left, &member);) {
        calls_add(&calls, group, member, OP_FORM);
        proposal.members[member].stale = false;
        proposal.members[member].admission = FIRST_ADMISSION;
    }
    proposal.forming = false;
    group->to_join |= present;
    return calls_make(&calls, group, error) < 0 ? -1 : propose(group, &proposal, error);
}

bool is_warming_up(const struct group_state *group)
{
    unsigned member;

    for (members_t left = awaited_members(group) & parity_members(group); members_next(&left, &member);)
        if (!group->links[member].heard && env_now(group->env) < group->links[member].since_ms + PATIENCE_MS)
            return true;
    return false;
}

int check_open(struct group_state *group, struct cs_error *error)
{
    if (group->retired)
        return cs_fail(error, CS_UNAVAILABLE, "the group has another coordinator now");
    if (group->record.forming && form_group(group, error) < 0)
        return -1;
    return is_warming_up(group) ? cs_fail(error, CS_UNAVAILABLE, "the group's hosts are not all there yet")
                                : 0;
}

int settle_migration(struct group_state *group, struct cs_error *error)
{
    bool is_known = group->fenced && (group->confirmed || !group->incoming_proposed);

    if (!is_known && group_has_incoming(&group->record))
        return confirm_record(group, error);
    group->incoming_proposed = false;
    return 0;
}
