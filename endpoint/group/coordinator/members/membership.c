#include "endpoint/group/coordinator/members/membership.h"

#include <stdarg.h>
#include <stdio.h>

void group_state_init(struct group_state *group, struct group_env *env, const struct group_record *record)
{
    *group = (struct group_state){.env = env,
                                  .id = record->id,
                                  .epoch = record->epoch,
                                  .record = *record,
                                  .follower.member = NO_MEMBER};
    group->deferred.since_ms = group->repairs.read_error_ms = INT64_MIN;
    for (unsigned member = 0; member < group_width(record); member++)
        link_reset(group, member);
}

uint64_t slot_bytes(const struct group_state *group)
{
    return group->record.segments * CS_SEGMENT_BYTES;
}

void log_event(struct group_state *group, const char *format, ...)
{
    char event[640];
    char line[720];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(event, sizeof event, format, arguments);
    va_end(arguments);
    cs_format(line, sizeof line, "group %.8s: %s", cs_id_text(&group->id).text, event);
    group->env->ops->notice(group->env, line);
}

void note_read_error(struct group_state *group)
{
    group->repairs.read_error_ms = env_now(group->env);
}

members_t all_members(const struct group_state *group)
{
    return (members_t)((UINT64_C(1) << group_width(&group->record)) - 1);
}

members_t data_members(const struct group_state *group)
{
    return member_bit(group->record.data) - 1;
}

members_t parity_members(const struct group_state *group)
{
    return all_members(group) & ~data_members(group);
}

members_t stale_members(const struct group_state *group)
{
    members_t members = 0;

    for (unsigned member = 0; member < group_width(&group->record); member++)
        members |= group->record.members[member].stale ? member_bit(member) : 0;
    return members;
}

members_t members_that_are(const struct group_state *group, enum presence presence)
{
    members_t members = 0;

    for (unsigned member = 0; member < group_width(&group->record); member++)
        members |= group->links[member].presence == presence ? member_bit(member) : 0;
    return members;
}

members_t awaited_members(const struct group_state *group)
{
    return members_that_are(group, PRESENCE_UNREACHABLE) & ~stale_members(group);
}

static bool is_valid(const struct group_state *group, unsigned member)
{
    const struct member_record *record = &group->record.members[member];
    const struct link *link = &group->links[member];

    return link->presence == PRESENCE_JOINED && !record->stale && link->admission == record->admission;
}

static bool is_good(const struct group_state *group, unsigned member)
{
    return is_valid(group, member) && !group->links[member].behind;
}

members_t good_members(const struct group_state *group)
{
    members_t members = 0;

    for (unsigned member = 0; member < group_width(&group->record); member++)
        members |= is_good(group, member) ? member_bit(member) : 0;
    return members;
}

uint64_t shared_mark(const struct group_state *group, unsigned slot)
{
    uint64_t mark = group->released.at[slot];

    for (unsigned member = group->record.data; member < group_width(&group->record); member++)
        if (is_valid(group, member))
            mark = cs_max(mark, group->links[member].applied.at[slot]);
    return mark;
}

uint64_t top_mark(const struct group_state *group, unsigned slot)
{
    return cs_max(shared_mark(group, slot), is_good(group, slot) ? group->links[slot].applied.at[slot] : 0);
}

members_t even_members(const struct group_state *group)
{
    members_t even = good_members(group);
    unsigned member;

    for (unsigned slot = 0; slot < group->record.data; slot++) {
        uint64_t mark = shared_mark(group, slot);

        for (members_t left = member_bit(slot) | parity_members(group); members_next(&left, &member);)
            if (group->links[member].applied.at[slot] != mark)
                even &= ~member_bit(member);
    }
    return even;
}

bool is_readable(const struct group_state *group, unsigned member)
{
    return is_good(group, member) && (member >= group->record.data ||
                                      group->links[member].applied.at[member] >= shared_mark(group, member));
}

members_t holders_of(const struct group_state *group, unsigned slot, uint64_t sequence)
{
    members_t holders = 0;
    unsigned member;

    for (members_t left = member_bit(slot) | parity_members(group); members_next(&left, &member);) {
        const struct link *link = &group->links[member];

        if (is_valid(group, member) && link->oldest.at[slot] <= sequence &&
            sequence <= link->applied.at[slot])
            holders |= member_bit(member);
    }
    return holders;
}

void advance_released(struct group_state *group)
{
    members_t counted = ~stale_members(group);
    unsigned member;

    for (unsigned slot = 0; slot < group->record.data; slot++) {
        members_t waited_for = (member_bit(slot) | parity_members(group)) & counted;
        uint64_t least = waited_for ? top_mark(group, slot) : 0;
        uint64_t *released = &group->released.at[slot];

        while (members_next(&waited_for, &member))
            least = cs_min(least, group->links[member].applied.at[slot]);
        *released = cs_max(cs_max(*released, least), group->record.floors[slot]);
        if (is_good(group, slot) && *released >= group->links[slot].applied.at[slot])
            group->deferred.bytes.at[slot] = 0;
    }
}

void link_advance(struct group_state *group, unsigned member, const struct change_request *update)
{
    struct link *link = &group->links[member];

    link->applied.at[update->slot] = update->sequence;
    link->rows.slots = 0;
    if (update->whole.action == SEGMENTS_DROP)
        link->oldest.at[update->slot] = update->sequence + 1;
    for (unsigned slot = 0; slot < group->record.data; slot++)
        link->oldest.at[slot] = cs_max(link->oldest.at[slot], update->released.at[slot] + 1);
}

void link_reset(struct group_state *group, unsigned member)
{
    group->links[member] = (struct link){.since_ms = env_now(group->env)};
    group->to_join |= member_bit(member);
}

void link_fail(struct group_state *group, unsigned member, enum cs_code code)
{
    struct link *link = &group->links[member];

    if (code == CS_FULL || code == CS_BUSY || code == CS_DAMAGED)
        return; /* it has refused, and nothing has changed */
    if (code == CS_DENIED)
        group->retired = true;
    if (code == CS_STALE)
        group->to_join |= member_bit(member);

    /* A disk that fails a request for any other reason is as good as missing. */
    enum presence presence = code == CS_UNAVAILABLE || code == CS_STALE || code == CS_DENIED
                                 ? PRESENCE_UNREACHABLE
                                 : PRESENCE_MISSING;

    if (link->presence != presence || presence == PRESENCE_MISSING)
        link->since_ms = env_now(group->env);
    link->heard |= presence == PRESENCE_MISSING;
    link->presence = presence;
    link->session = 0;
}

bool is_being_rebuilt(const struct group_state *group, unsigned member, uint64_t session)
{
    return member != NO_MEMBER && group->links[member].session == session &&
           group->record.members[member].stale && !group->record.members[member].failed;
}

members_t followers(const struct group_state *group)
{
    return is_being_rebuilt(group, group->follower.member, group->follower.session)
               ? member_bit(group->follower.member)
               : 0;
}

bool is_whole(const struct group_state *group)
{
    for (unsigned member = 0; member < group_width(&group->record); member++)
        if (!is_good(group, member) || group->links[member].version < PROTOCOL_VERSION)
            return false;
    return !group_has_incoming(&group->record) && !group->record.forming && !group->retired;
}

static bool stands_before(const struct group_state *group, unsigned member, const struct rows *rows)
{
    const struct vector *applied = &group->links[member].applied;
    members_t slots = (members_t)rows->slots;
    unsigned slot;

    if (member < group->record.data)
        slots &= rows->drops ? member_bit(member) : 0;
    else if (!vector_equal(applied, &rows->before))
        return false;
    for (members_t left = slots; members_next(&left, &slot);)
        if (applied->at[slot] != rows->before.at[slot] || applied->at[slot] < group->released.at[slot])
            return false;
    return slots != 0;
}

unsigned rows_ahead_of(const struct group_state *group, unsigned member)
{
    for (unsigned parity = group->record.data; parity < group_width(&group->record); parity++)
        if (is_valid(group, parity) && is_valid(group, member) &&
            stands_before(group, member, &group->links[parity].rows))
            return parity;
    return NO_MEMBER;
}

void link_set_rows(struct group_state *group, unsigned member, const struct rows *rows)
{
    struct link *link = &group->links[member];

    link->applied = rows ? rows_after(rows) : link->rows.before;
    link->rows = rows ? *rows : (struct rows){0};
    for (unsigned slot = 0; slot < group->record.data; slot++)
        link->oldest.at[slot] = link->applied.at[slot] + 1;
}

void note_change(struct group_state *group, members_t slots, struct cs_range bytes)
{
    if (slots && bytes.length)
        group->recent.ring[group->recent.count++ % RECENT_CHANGES] = (struct recent_change){slots, bytes};
}

bool has_changed_since(const struct group_state *group, uint64_t count, unsigned slot,
                       const struct pieces *pieces)
{
    if (group->recent.count - count > RECENT_CHANGES)
        return true;
    for (; count < group->recent.count; count++) {
        const struct recent_change *change = &group->recent.ring[count % RECENT_CHANGES];

        if ((change->slots & member_bit(slot)) &&
            pieces_overlap(pieces, &(struct pieces){1, {change->bytes}}))
            return true;
    }
    return false;
}

members_t lagging(const struct group_state *group, unsigned slot, uint64_t mark)
{
    members_t concerned = (member_bit(slot) | parity_members(group)) & good_members(group);
    members_t members = 0;
    unsigned member;

    while (members_next(&concerned, &member))
        members |= group->links[member].applied.at[slot] < mark ? member_bit(member) : 0;
    return members;
}

bool is_drained(const struct group_state *group, unsigned slot)
{
    return !lagging(group, slot, top_mark(group, slot));
}

bool all_drained(const struct group_state *group)
{
    for (unsigned slot = 0; slot < group->record.data; slot++)
        if (!is_drained(group, slot))
            return false;
    return true;
}

members_t drained_members(const struct group_state *group)
{
    members_t members = good_members(group);

    for (unsigned slot = 0; slot < group->record.data; slot++)
        members &= ~lagging(group, slot, top_mark(group, slot));
    return members;
}

bool any_left_behind(const struct group_state *group)
{
    for (unsigned slot = 0; slot < group->record.data; slot++)
        if (lagging(group, slot, shared_mark(group, slot)))
            return true;
    return false;
}

members_t pinning_members(const struct group_state *group)
{
    members_t members = parity_members(group);

    for (unsigned slot = 0; slot < group->record.data; slot++)
        members |= group->released.at[slot] < shared_mark(group, slot) ? member_bit(slot) : 0;
    return members & ~good_members(group) & ~stale_members(group);
}

members_t members_owed_a_drop(const struct group_state *group)
{
    members_t slots = 0;

    for (unsigned parity = group->record.data; parity < group_width(&group->record); parity++)
        if (is_valid(group, parity) && group->links[parity].rows.drops)
            slots |= (members_t)group->links[parity].rows.slots;
    return slots & pinning_members(group);
}
