#include "master/plan/relocation.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "master/plan/allocation/placement.h"
#include "master/state/group_status.h"

#define URGENT 1e7 /* above all that a place can cost */

enum {
    PLACINGS_MAX = 128 /* the rest wait for the next plan */
};

void relocation_clear(struct relocation *relocation)
{
    new_groups_clear(&relocation->groups);
    index_clear(&relocation->sources);
    index_clear(&relocation->targets);
}

static int compare_penalties(const void *a, const void *b)
{
    const struct placing *first = a;
    const struct placing *second = b;

    if (first->penalty != second->penalty)
        return first->penalty < second->penalty ? 1 : -1;
    return (first->bin > second->bin) - (first->bin < second->bin);
}

/* Every member on its group's spare, which is sure to do after the loss of one disk. The search may miss
 * that. */
static void fall_back_on_spares(struct placement *placement)
{
    CS_AUTO(placement)
    other = {placement->model, cs_duplicate(placement->items, placement->count, sizeof *other.items),
             placement->count};

    for (size_t i = 0; i < other.count; i++) {
        const struct bin *spare = other.items[i].draft->spare;

        other.items[i].bin =
            spare && placing_fits(&other.items[i], spare) ? (int)(spare - other.model->bins) : UNPLACED;
    }
    if (placement_cost(&other) < placement_cost(placement))
        memcpy(placement->items, other.items, other.count * sizeof *other.items);
}

/* In the order in which they were added, where they are as urgent. */
static void solve(struct placement *placement)
{
    for (size_t i = 0; i < placement->count; i++)
        placement->items[i].bin = (int)i;
    if (placement->count > 0)
        qsort(placement->items, placement->count, sizeof *placement->items, compare_penalties);
    for (size_t i = 0; i < placement->count; i++)
        placement->items[i].bin = UNPLACED;
    placement_greedy(placement);
    if (placement_anneal(placement, placement->model->draft_count) > 0)
        fall_back_on_spares(placement);
}

/* Outside the reserve if that can be, with the places that earlier items have got taken out. */
static bool find_start(const struct placement *placement, size_t index, uint64_t *starts)
{
    const struct placing *item = &placement->items[index];
    const struct bin *bin = &placement->model->bins[item->bin];
    CS_AUTO(space) all = space_copy(&bin->disk->space);

    for (size_t i = 0; i < index; i++)
        if (placement->items[i].bin == item->bin)
            space_take(&all, (struct run){starts[i], placement->items[i].draft->span});

    CS_AUTO(space) unreserved = space_copy(&all);
    bool keeps_reserve = bin->held.segments > 0 && space_take(&unreserved, bin->held) &&
                         space_largest_gap(&unreserved) >= item->draft->span;
    struct run run = space_find(keeps_reserve ? &unreserved : &all, item->draft->span);

    starts[index] = run.start;
    return run.segments == item->draft->span;
}

typedef void record_change(struct group_record *group, unsigned member, const struct cs_id *disk,
                           uint64_t start);

static struct relocation carry_out(struct placement *placement, record_change *change)
{
    const struct space_model *model = placement->model;
    struct relocation relocation = {.sources = index_like(&model->disks),
                                    .targets = index_like(&model->disks)};
    CS_FREED uint64_t *starts = cs_alloc(placement->count, sizeof *starts);

    solve(placement);
    for (size_t i = 0; i < placement->count; i++) {
        struct placing *item = &placement->items[i];
        const struct group *group = item->draft->group;

        if (item->bin == UNPLACED || !find_start(placement, i, starts)) {
            item->bin = UNPLACED;
            relocation.unplaced++;
            continue;
        }

        struct new_group *next = CS_APPEND(relocation.groups.items, relocation.groups.count);

        *next = (struct new_group){group->record, group->annotations};
        change(&next->record, item->member, &model->bins[item->bin].disk->record.id, starts[i]);
        index_include(&relocation.targets, model->disks.items[item->bin]);
        if (item->member != GROUP_NEW_SLOT)
            index_include(&relocation.sources, group->disks[item->member]);
    }
    return relocation;
}

static bool fits_anywhere(const struct space_model *model, const struct placing *item)
{
    for (size_t i = 0; i < model->bin_count; i++)
        if (placing_fits(item, &model->bins[i]))
            return true;
    return false;
}

static bool is_in_use(const struct group_draft *draft)
{
    return draft->own && group_is_in_use(draft->group);
}

/* Rebuilds */

/* While too few are left to rebuild it from, even a stale member may be of use to a rescue. */
static int replaceable_member(const struct group *group)
{
    const struct group_record *record = &group->record;

    if (group_members_counting(group) < record->data)
        return -1;
    for (unsigned member = 0; member < group_width(record); member++)
        if (record->members[member].failed && record->members[member].stale)
            return (int)member;
    return -1;
}

bool has_room_for_rebuild(const struct space_model *model, const struct group_draft *draft)
{
    return fits_anywhere(model, &(struct placing){.draft = draft, .may_borrow = true});
}

struct relocation plan_rebuilds(const struct space_model *model)
{
    CS_AUTO(placement) placement = {.model = model};
    size_t hopeless = 0;

    for (unsigned margin = 0; margin < GROUP_PARITY_MAX; margin++) {
        for (size_t i = 0; i < model->draft_count && placement.count < PLACINGS_MAX; i++) {
            const struct group_draft *draft = model->drafts[i];
            int member = is_in_use(draft) ? replaceable_member(draft->group) : -1;

            if (member < 0 || group_members_counting(draft->group) - draft->data != margin)
                continue;
            if (has_room_for_rebuild(model, draft))
                *CS_APPEND(placement.items, placement.count) =
                    (struct placing){draft, (unsigned)member,
                                     URGENT * (1 << 4 * (GROUP_PARITY_MAX - 1 - margin)), .may_borrow = true};
            else
                hopeless++;
        }
    }

    struct relocation relocation = carry_out(&placement, group_record_replace);

    relocation.unplaced += hopeless;
    return relocation;
}

/* Moves */

static bool can_migrate(const struct group *group)
{
    return !group->incoming && group->host->up;
}

struct relocation plan_evacuation(const struct space_model *model, const struct disk *disk, enum scope scope)
{
    CS_AUTO(placement) placement = {.model = model};
    const struct bin *bin = model_bin(model, disk);

    for (size_t i = 0; bin && i < bin->group_count && placement.count < PLACINGS_MAX; i++) {
        const struct group_draft *draft = bin->groups[i];
        const struct group *group = draft->group;
        unsigned member = (unsigned)draft_member_on(draft, bin);
        bool can_begin = is_in_use(draft) && can_migrate(group) &&
                         group_member_condition(group, member) == MEMBER_CURRENT &&
                         !group_member_is_leaving(group, member);

        if (scope == WHAT_CAN_BEGIN
                ? can_begin
                : group_user_count(group) > 0 && !(group->incoming && group->record.succeeds == member))
            *CS_APPEND(placement.items, placement.count) =
                (struct placing){draft, member, URGENT, .may_borrow = scope != ALL_IN_FREE_ROOM};
    }
    return carry_out(&placement, group_record_add_incoming);
}

struct relocation plan_widening(const struct space_model *model, uint64_t segments)
{
    CS_AUTO(placement) placement = {.model = model};

    for (unsigned data = 1; data < model->cluster->policy.max_data; data++) {
        for (size_t i = 0; i < model->draft_count && segments > 0 && placement.count < PLACINGS_MAX; i++) {
            const struct group_draft *draft = model->drafts[i];
            struct placing item = {draft, GROUP_NEW_SLOT, .penalty = URGENT};

            if (draft->data != data || data + draft->parity == GROUP_MEMBERS_MAX || !is_in_use(draft) ||
                !draft->open || !can_migrate(draft->group) || group_state_of(draft->group) != GROUP_OK ||
                !fits_anywhere(model, &item))
                continue;
            *CS_APPEND(placement.items, placement.count) = item;
            segments -= cs_min(segments, draft->segments);
        }
    }
    return carry_out(&placement, group_record_add_incoming);
}
