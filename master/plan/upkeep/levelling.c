#include "master/plan/upkeep/levelling.h"

#include "common/base/memory.h"
#include "master/plan/allocation/placement.h"

struct member_move {
    const struct group_draft *draft; /* NULL if there is none */
    unsigned member;
    const struct bin *to;
};

static bool keeps_tolerance(const struct group *group, unsigned member, const struct disk *disk)
{
    const struct disk *disks[GROUP_MEMBERS_MAX];

    for (unsigned i = 0; i < group_width(&group->record); i++)
        disks[i] = i == member ? disk : group->disks[i];
    return tolerance_of(disks, group_width(&group->record), group->record.data).hosts >=
           group_placed_tolerance(group).hosts;
}

/* The two disks come closer to each other by it, so such moves come to an end. */
static bool is_possible(const struct member_move *move)
{
    const struct group_draft *draft = move->draft;

    return move->to->usable && !move->to->disk->host->record.drained && move->to->room >= draft->span &&
           move->to->disk->space.free_segments >
               draft->bins[move->member]->disk->space.free_segments + draft->span &&
           draft_member_on(draft, move->to) < 0 &&
           placing_fits(&(struct placing){draft, move->member, .may_borrow = false}, move->to) &&
           keeps_tolerance(draft->group, move->member, move->to->disk);
}

static bool is_better(const struct member_move *a, const struct member_move *b)
{
    uint64_t room_a = a->draft->bins[a->member]->room;
    uint64_t room_b = b->draft->bins[b->member]->room;

    return room_a != room_b ? room_a < room_b : a->to->room > b->to->room;
}

static void consider(const struct space_model *model, const struct group_draft *draft,
                     struct member_move *best)
{
    const struct group *group = draft->group;

    if (!draft->own || !group_is_in_use(group) || group->incoming || group_state_of(group) != GROUP_OK)
        return;
    for (unsigned member = 0; member < draft->data + draft->parity; member++) {
        for (size_t i = 0; draft->bins[member]->usable && i < model->bin_count; i++) {
            struct member_move move = {draft, member, &model->bins[i]};

            if ((!best->draft || is_better(&move, best)) && is_possible(&move))
                *best = move;
        }
    }
}

bool levelling_step(const struct space_model *model, struct maintenance_step *step)
{
    struct member_move best = {0};

    for (size_t i = 0; i < model->draft_count; i++)
        consider(model, model->drafts[i], &best);
    if (!best.draft)
        return false;

    const struct group *group = best.draft->group;
    const struct disk_record *to = &best.to->disk->record;

    group_record_add_incoming(put_group(step, group), best.member, &to->id,
                              space_find(&best.to->space, best.draft->span).start);
    step->group_annotations.spreads_to = to->id;
    return announce(step, "move",
                    "moving a member of group %s from disk %s to disk %s, to make room for the new code",
                    cs_id_text(&group->record.id).text, group->disks[best.member]->record.name, to->name);
}
