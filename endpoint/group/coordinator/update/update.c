#include "endpoint/group/coordinator/update/update.h"

#include "endpoint/codec/code.h"
#include "endpoint/group/coordinator/members/change.h"
#include "endpoint/group/coordinator/members/drain.h"
#include "endpoint/group/coordinator/members/gather.h"
#include "endpoint/group/coordinator/members/row_recovery.h"
#include "endpoint/group/coordinator/members/view.h"
#include "endpoint/group/coordinator/update/lag.h"
#include "endpoint/group/coordinator/update/lost_pages.h"

static struct cs_range pages_of(const struct put_request *request)
{
    uint64_t start = request->range.offset / PAGE_BYTES * PAGE_BYTES;
    uint64_t end = cs_round_up(request->range.offset + request->range.length, PAGE_BYTES);

    return (struct cs_range){start, request->range.length ? end - start : 0};
}

bool batch_add(struct batch *batch, struct write *write)
{
    struct cs_range pages = pages_of(write->request);

    for (size_t i = 0; i < batch->pieces.count; i++)
        if (ranges_overlap(&pages, &batch->pieces.items[i]))
            return false;
    write->at = pieces_bytes(&batch->pieces);
    if (batch->count == CS_COUNT(batch->writes) ||
        (pages.length && !pieces_add(&batch->pieces, pages.offset, pages.length)))
        return false;
    batch->writes[batch->count++] = write;
    return true;
}

/* Everyone whom an update of the slot concerns must get it, or be stale. That holds even for a write that
 * turns out to change nothing: an absent member may have an update that nobody else knows of. */
int prepare_update(struct group_state *group, unsigned slot, struct cs_error *error)
{
    members_t concerned = member_bit(slot) | parity_members(group);

    if (check_open(group, error) < 0 || settle_migration(group, error) < 0 ||
        expel(group, concerned & ~good_members(group), error) < 0 || settle_rows(group, error) < 0 ||
        expel(group, members_owed_a_drop(group), error) < 0)
        return -1;
    if ((concerned & stale_members(group)) && !group->fenced && confirm_record(group, error) < 0)
        return -1;
    return group->env->disks_sleep ? 0 : share_record(group, concerned, error);
}

/* The members that an update goes to, or none if one of them has gone away since prepare_update(). */
static members_t participants(const struct group_state *group, unsigned slot)
{
    members_t members = (member_bit(slot) | parity_members(group)) & ~stale_members(group);

    return (members & ~good_members(group)) || group->retired ? 0 : members;
}

int member_left(struct cs_error *error)
{
    return cs_fail(error, CS_UNAVAILABLE, "a member of the group has gone away");
}

static int catch_up(struct group_state *group, unsigned slot, struct cs_error *error)
{
    if (drain(group, error) < 0 && !is_drained(group, slot))
        return -1;
    return participants(group, slot) ? 0 : member_left(error);
}

static bool may_defer(const struct group_state *group, const struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++)
        if (!batch->writes[i]->request->deferred)
            return false;
    return group->confirmed && good_members(group) == all_members(group) && is_readable(group, batch->slot) &&
           !group->record.members[batch->slot].failed;
}

/* Turns the old bytes into the delta. */
static void subtract(const struct write *write, uint8_t *payload)
{
    const struct put_request *request = write->request;
    uint8_t *bytes = payload + write->at;
    size_t before = request->range.length ? request->range.offset % PAGE_BYTES : 0;
    size_t end = before + request->range.length;

    memset(bytes, 0, before);
    if (request->bytes)
        code_xor(bytes + before, request->bytes, request->range.length);
    memset(bytes + end, 0, pages_of(request).length - end);
}

static int send_update(struct group_state *group, members_t members, struct change_request *update,
                       struct cs_error *error)
{
    members_t concerned = member_bit(update->slot) | parity_members(group);
    CS_AUTO(calls) calls = {0};

    if (!members)
        return member_left(error);
    group->reason.companions = members;
    if (share_record(group, members, error) < 0)
        return -1;
    update->sequence = top_mark(group, update->slot) + 1;
    add_updates(&calls, group, members, OP_APPLY, update);
    if (update->replacing)
        group->follower.has_missed = true;
    else
        add_updates(&calls, group, followers(group) & concerned, OP_PATCH, update);
    if (make_updates(&calls, group, error) < 0) {
        group->follower.has_missed = true;
        return -1;
    }
    if (group->follower.marks.at[update->slot] == update->sequence - 1)
        group->follower.marks.at[update->slot] = update->sequence;
    return 0;
}

/* A replacement goes to the data member first, so that parity is not given up unless the new bytes are kept.
 */
static int send_sync(struct group_state *group, struct change_request *update, struct cs_error *error)
{
    members_t first = update->replacing ? member_bit(update->slot) : all_members(group);
    int result = send_update(group, participants(group, update->slot) & first, update, error);

    if (result == 0 || error->code != CS_BUSY)
        return result;
    /* Another slot's deltas fill a log. */
    if (expel(group, pinning_members(group), error) == 0)
        error->code = CS_UNAVAILABLE;
    return -1;
}

static int send_deferred(struct group_state *group, struct change_request *update, struct cs_error *error)
{
    unsigned slot = update->slot;
    bool was_idle = all_drained(group);

    if (send_update(group, participants(group, slot) & member_bit(slot), update, error) < 0) {
        /* A full log slows the writer down: this update waits for parity, and goes to it too. */
        bool full = error->code == CS_BUSY || error->code == CS_FULL;

        return !full || catch_up(group, slot, error) < 0 ? -1 : send_sync(group, update, error);
    }
    group->deferred.bytes.at[slot] += pieces_bytes(&update->pieces);
    if (was_idle)
        group->deferred.since_ms = env_now(group->env);
    return 0;
}

/* The marks come after the write, so that any copy of the disk that lacks it is seen to. */
static int mark_or_catch_up(struct group_state *group, const struct batch *batch, struct cs_error *error)
{
    unsigned slot = batch->slot;

    for (size_t i = 0; i < batch->count && !is_drained(group, slot); i++)
        if (mark_lag(group, slot, &batch->writes[i]->request->extent, error) < 0)
            return catch_up(group, slot, error);
    if (!is_readable(group, slot) || !participants(group, slot))
        return member_left(error);
    group->deferred.acknowledged.at[slot] = group->links[slot].applied.at[slot];
    return 0;
}

/* Parity is all that is left of a data member that is away, so it must be able to take the update exactly. */
static int check_parity_is_readable(struct group_state *group, const struct pieces *pieces,
                                    struct cs_error *error)
{
    if (!(data_members(group) & ~good_members(group)))
        return 0;

    CS_FREED uint8_t *bytes = cs_alloc_aligned(pieces_bytes(pieces));
    struct page_set missing;
    unsigned member;

    for (members_t left = parity_members(group) & good_members(group); members_next(&left, &member);) {
        if (gather(group, member, pieces, bytes, &missing, error) < 0)
            return -1;
        if (!page_set_is_empty(&missing))
            return explain_shortage(group, error);
    }
    return 0;
}

/* Some of the old bytes are gone, so there can be no delta. `bytes` has the rest. */
static int replace(struct group_state *group, const struct batch *batch, const struct page_set *missing,
                   uint8_t *bytes, struct cs_error *error)
{
    CS_FREED uint8_t *old = cs_duplicate(bytes, pieces_bytes(&batch->pieces), 1);
    struct change_request update = {.pieces = batch->pieces};

    subtract(batch->writes[0], bytes);
    if (plan_replacement(group, batch->writes[0]->request, missing, old, bytes, &update, error) < 0 ||
        send_sync(group, &update, error) < 0 || catch_up(group, batch->slot, error) < 0)
        return -1;
    return encode_replacement(group, &update, error);
}

/* `bytes` has the old ones. */
static int add_delta(struct group_state *group, const struct batch *batch, bool deferred, uint8_t *bytes,
                     struct cs_error *error)
{
    struct change_request update = {.slot = batch->slot, .pieces = batch->pieces, .bytes = bytes};

    for (size_t i = 0; i < batch->count; i++)
        subtract(batch->writes[i], bytes);
    if (code_is_zero(bytes, pieces_bytes(&batch->pieces)))
        return 0;
    if (check_parity_is_readable(group, &batch->pieces, error) < 0)
        return -1;
    if (group->repairs.unmended)
        return explain_shortage(group, error);
    return (deferred ? send_deferred : send_sync)(group, &update, error);
}

int write_batch(struct group_state *group, const struct batch *batch, struct cs_error *error)
{
    CS_FREED uint8_t *bytes = cs_alloc_aligned(pieces_bytes(&batch->pieces));
    bool deferred = may_defer(group, batch);
    struct page_set missing = {0};

    if (!deferred && catch_up(group, batch->slot, error) < 0)
        return -1;
    if (!deferred)
        group->reason.companions = participants(group, batch->slot);
    group->repairs.unmended = 0;
    if (batch->pieces.count > 0 && gather(group, batch->slot, &batch->pieces, bytes, &missing, error) < 0)
        return -1;
    if (!page_set_is_empty(&missing) && batch->count > 1)
        return 1;
    if (page_set_is_empty(&missing) ? add_delta(group, batch, deferred, bytes, error) < 0
                                    : replace(group, batch, &missing, bytes, error) < 0)
        return -1;
    for (size_t i = 0; i < batch->pieces.count; i++)
        cs_ranges_remove(&group->repairs.lost,
                         batch->slot * slot_bytes(group) + batch->pieces.items[i].offset,
                         batch->pieces.items[i].length);
    for (size_t i = 0; i < batch->count && !deferred; i++) {
        const struct put_request *request = batch->writes[i]->request;

        if (request->range.length == 0 && !request->deferred && end_lags(group, request, error) < 0)
            return -1;
    }
    return deferred ? mark_or_catch_up(group, batch, error) : 0;
}

int write_alone(struct group_state *group, const struct put_request *request, struct cs_error *error)
{
    struct write write = {.request = request};
    struct batch batch = {.slot = request->slot};

    batch_add(&batch, &write);
    return write_batch(group, &batch, error);
}

int change_segments(struct group_state *group, unsigned slot, enum segment_action action,
                    struct cs_range segments, struct cs_error *error)
{
    return catch_up(group, slot, error) < 0
               ? -1
               : send_sync(group, &(struct change_request){.slot = slot, .whole = {action, segments}}, error);
}
