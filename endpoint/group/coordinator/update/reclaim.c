#include "endpoint/group/coordinator/update/reclaim.h"

#include "endpoint/group/coordinator/members/drain.h"
#include "endpoint/group/coordinator/members/find_data.h"
#include "endpoint/group/coordinator/members/freed.h"
#include "endpoint/group/coordinator/members/row_recovery.h"
#include "endpoint/group/coordinator/members/view.h"
#include "endpoint/group/coordinator/members/wake.h"
#include "endpoint/group/coordinator/update/update.h"

enum {
    RECLAIM_SEGMENTS_LEAST = 16 /* that the background clears before it spends a commit on reclaiming them */
};

/* Returns 1 if it has dropped the start of a freed run, at least. It wakes no data member but those in
 * `may_wake`. */
static int try_to_drop(struct group_state *group, struct cs_range run, members_t may_wake,
                       struct cs_error *error)
{
    struct row_list list = {.rows.drops = true};
    uint64_t end = run.offset + run.length;
    struct cs_range freed;

    if (!is_whole(group) || !all_drained(group))
        return 0;
    if (find_data(group, data_members(group), true, run.offset, &end, error) < 0)
        return -1;
    list.rows.segments = (struct cs_range){run.offset, end - run.offset};
    for (unsigned slot = 0; end > run.offset && slot < group->record.data; slot++) {
        if (find_freed(group, slot, list.rows.segments, &freed, error) < 0)
            return -1;
        list.rows.slots |= freed.length ? member_bit(slot) : 0;
    }

    members_t slots = (members_t)list.rows.slots;

    if (!slots || awake_among(group, slots & ~may_wake) != (slots & ~may_wake))
        return 0;
    group->reason.companions = slots | parity_members(group);
    list.rows.before = group->links[group->record.data].applied;
    if (share_record(group, group->reason.companions, error) < 0)
        return -1;
    if (!is_whole(group))
        return member_left(error);
    return send_rows(group, parity_members(group), &list, error) < 0 || settle_rows(group, error) < 0 ? -1
                                                                                                      : 1;
}

int free_extent(struct group_state *group, unsigned slot, struct cs_range segments, struct cs_error *error)
{
    struct cs_range bytes = bytes_of_segments(segments);
    struct cs_ranges lost = group->repairs.lost;
    uint64_t end = segments.offset + segments.length;
    uint64_t first = end;

    /* Pages that are lost would go on being reported, and only writing over them ends that. */
    cs_ranges_remove(&lost, slot * slot_bytes(group) + bytes.offset, bytes.length);
    if (!group->env->frees_lazily || !cs_ranges_equal(&lost, &group->repairs.lost) ||
        !is_readable(group, slot))
        return 0;
    if (find_data(group, member_bit(slot), true, segments.offset, &first, error) < 0)
        return -1;
    if (first == end)
        return 0;
    segments = (struct cs_range){first, end - first};
    if (change_segments(group, slot, SEGMENTS_FREE, segments, error) < 0)
        return -1;
    return try_to_drop(group, segments, member_bit(slot), error) < 0 ? -1 : 0;
}

int drop_rows_at(struct group_state *group, uint64_t segment, struct cs_error *error)
{
    struct cs_range run;

    if (!is_whole(group) || drain(group, error) < 0)
        return is_whole(group) ? -1 : 0;
    for (unsigned slot = 0; slot < group->record.data; slot++) {
        if (find_freed(group, slot, (struct cs_range){segment, group->record.segments - segment}, &run,
                       error) < 0)
            return -1;
        if (run.length > 0 && run.offset == segment)
            return try_to_drop(group, run, data_members(group), error) < 0 ? -1 : 0;
    }
    return 0;
}

static int write_zeros(struct group_state *group, unsigned slot, uint64_t segment, struct cs_error *error)
{
    return write_alone(
        group, &(struct put_request){slot, .range = bytes_of_segments((struct cs_range){segment, 1})}, error);
}

int reclaim_for(struct group_state *group, const struct put_request *request, struct cs_error *error)
{
    uint64_t segment = request->range.offset / CS_SEGMENT_BYTES;
    unsigned slot = request->slot;
    struct cs_range run;

    if (request->range.length == 0)
        return 0;
    if (find_freed(group, slot, (struct cs_range){segment, group->record.segments - segment}, &run, error) <
        0)
        return -1;
    if (run.length == 0 || run.offset != segment)
        return 0;

    int dropped = try_to_drop(group, run, member_bit(slot), error);

    if (dropped < 0)
        return -1;

    int freed = dropped ? is_freed(group, slot, request->range.offset, error) : 1;

    if (freed <= 0)
        return freed;
    return write_zeros(group, slot, segment, error) < 0
               ? -1
               : change_segments(group, slot, SEGMENTS_RECLAIM, (struct cs_range){segment, 1}, error);
}

int write_now(struct group_state *group, const struct put_request *request, struct cs_error *error)
{
    if (prepare_update(group, request->slot, error) < 0 || reclaim_for(group, request, error) < 0)
        return -1;
    return write_alone(group, request, error);
}

members_t reclaimable_slots(const struct group_state *group)
{
    members_t asleep = 0;

    if (!is_whole(group) || group->record.lag_count > 0)
        return 0;
    for (unsigned member = 0; member < group_width(&group->record); member++)
        asleep |= group->links[member].asleep ? member_bit(member) : 0;
    return asleep & parity_members(group) ? 0 : group->links[group->record.data].freed_slots & ~asleep;
}

int reclaim_step(struct group_state *group, struct cs_error *error)
{
    members_t slots = reclaimable_slots(group);
    struct cs_range run;
    unsigned slot;

    if (!members_next(&slots, &slot))
        return 0;

    members_t needed = member_bit(slot) | parity_members(group);

    if (awake_among(group, needed) != needed)
        return 0;
    if (prepare_update(group, slot, error) < 0 || drain(group, error) < 0 ||
        find_freed(group, slot, (struct cs_range){0, group->record.segments}, &run, error) < 0)
        return -1;

    uint64_t empty_until = run.offset + run.length;
    int dropped = try_to_drop(group, run, 0, error);

    if (dropped != 0 || !is_readable(group, slot))
        return dropped < 0 ? -1 : 0;
    if (find_data(group, member_bit(slot), false, run.offset, &empty_until, error) < 0)
        return -1;
    if (empty_until - run.offset < cs_min(run.length, RECLAIM_SEGMENTS_LEAST))
        return write_zeros(group, slot, empty_until, error);
    return change_segments(group, slot, SEGMENTS_RECLAIM,
                           (struct cs_range){run.offset, empty_until - run.offset}, error);
}
