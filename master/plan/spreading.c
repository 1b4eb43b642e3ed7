/* A group survives the loss of t hosts if its t fullest hosts have at most M members between them. Moving a
 * member from the fullest host to one with at least two fewer never lowers t, and doing so for as long as a
 * disk has room ends at the highest t that there is. A single move may gain nothing, so the whole run is
 * tried on paper, and its first move is made if the end is better than the start. */
#include "master/plan/spreading.h"

#include <assert.h>

#include "common/base/memory.h"
#include "master/plan/allocation/new_group.h"
#include "master/plan/allocation/placement.h"
#include "master/state/group_status.h"

enum {
    MOVES_AT_ONCE = 2, /* in a district */
    NOTES_AT_ONCE = 128,
};

struct member_move {
    unsigned member;
    const struct bin *to; /* NULL if there is no such move */
};

/* The disks of a group's members, as they would be after some moves. */
struct layout {
    const struct disk *disks[GROUP_MEMBERS_MAX];
    unsigned width;
};

static unsigned count_on(const struct disk *const *disks, unsigned width, const struct host *host)
{
    unsigned count = 0;

    for (unsigned member = 0; member < width; member++)
        count += disks[member]->host == host;
    return count;
}

unsigned group_members_on(const struct group *group, const struct host *host)
{
    return count_on((const struct disk *const *)group->disks, group_width(&group->record), host);
}

bool group_is_spreading(const struct group *group)
{
    return group->incoming && group->record.succeeds != GROUP_NEW_SLOT &&
           cs_id_equal(&group->incoming->record.id, &group->annotations.spreads_to);
}

/* Switching a disk back is far cheaper than moving data. */
static bool stays_on_its_host(const struct disk *disk)
{
    return !*disk->annotations.home && !disk->switched && disk->steady_ms == 0;
}

/* The group's own reserve may be taken, since the disk that the member leaves then has that room. */
static bool can_take(const struct group_draft *draft, const struct layout *layout, unsigned member,
                     const struct bin *bin)
{
    for (unsigned other = 0; other < layout->width; other++)
        if (layout->disks[other] == bin->disk)
            return false;
    return bin->usable && stays_on_its_host(bin->disk) && !bin->disk->host->record.drained &&
           placing_fits(&(struct placing){draft, member, .may_borrow = bin == draft->spare}, bin);
}

/* The last of the fullest host's: parity goes first, so that volumes stay near their exporters. */
static unsigned most_crowded_member(const struct layout *layout)
{
    unsigned crowded = 0;

    for (unsigned member = 1; member < layout->width; member++)
        if (count_on(layout->disks, layout->width, layout->disks[member]->host) >=
            count_on(layout->disks, layout->width, layout->disks[crowded]->host))
            crowded = member;
    return crowded;
}

static uint64_t crowding_on(const struct layout *layout, unsigned member, const struct disk *disk)
{
    uint64_t sum = 0;

    for (unsigned other = 0; other < layout->width; other++)
        sum += other == member ? 0 : crowding(disk, layout->disks[other]);
    return sum;
}

static struct member_move best_move(const struct space_model *model, const struct group_draft *draft,
                                    const struct layout *layout)
{
    struct member_move move = {most_crowded_member(layout), NULL};
    unsigned most = count_on(layout->disks, layout->width, layout->disks[move.member]->host);
    uint64_t least = UINT64_MAX;

    foreach (const struct bin *bin, IN_ARRAY(model->bins, model->bin_count)) {
        if (count_on(layout->disks, layout->width, bin->disk->host) + 2 > most ||
            !can_take(draft, layout, move.member, bin))
            continue;

        uint64_t cost = crowding_on(layout, move.member, bin->disk);

        if (!move.to || cost < least || (cost == least && bin->room > move.to->room)) {
            least = cost;
            move.to = bin;
        }
    }
    return move;
}

/* Whether it would survive the loss of more hosts if all of its district's had disks with room. */
static bool could_be_better(const struct group *group)
{
    unsigned width = group_width(&group->record);
    unsigned hosts = (unsigned)cs_max(group->host->district->hosts.count, 1);
    unsigned more = group_placed_tolerance(group).hosts + 1;

    return (uint64_t)more * (width / hosts) + cs_min(more, width % hosts) <= group->record.parity;
}

static bool may_spread(const struct group *group)
{
    if (!group_is_in_use(group) || group->incoming || !group->host->up || !could_be_better(group))
        return false;
    for (unsigned member = 0; member < group_width(&group->record); member++)
        if (!stays_on_its_host(group->disks[member]) || disk_is_retiring(group->disks[member]))
            return false;
    return group_state_of(group) == GROUP_OK;
}

static struct member_move first_move(const struct space_model *model, const struct group_draft *draft)
{
    struct layout layout = {.width = draft->data + draft->parity};
    struct member_move first = {0};

    if (!draft->own || !may_spread(draft->group))
        return first;
    assert(layout.width > 0);
    for (unsigned member = 0; member < layout.width; member++)
        layout.disks[member] = draft->group->disks[member];
    for (struct member_move move; (move = best_move(model, draft, &layout)).to;) {
        first = first.to ? first : move;
        layout.disks[move.member] = move.to->disk;
        if (tolerance_of(layout.disks, layout.width, draft->data).hosts >
            group_placed_tolerance(draft->group).hosts)
            return first;
    }
    return (struct member_move){0};
}

static bool begin_move(const struct group_draft *draft, struct member_move move,
                       struct maintenance_step *step)
{
    const struct group *group = draft->group;
    const struct disk *from = group->disks[move.member];
    const struct disk *to = move.to->disk;
    struct run run = space_find(move.to->room >= draft->span ? &move.to->space : &to->space, draft->span);

    group_record_add_incoming(put_group(step, group), move.member, &to->record.id, run.start);
    step->group_annotations.spreads_to = to->record.id;
    return announce(step, "spread",
                    "moving a member of group %s from disk %s of host %s to disk %s of host %s, so that more "
                    "hosts can be lost",
                    cs_id_text(&group->record.id).text, from->record.name, from->record.host, to->record.name,
                    to->record.host);
}

bool spreading_step(const struct space_model *model, struct maintenance_step *step)
{
    size_t under_way = 0;

    foreach (const struct group_draft *draft, IN_POINTERS(model->drafts, model->draft_count))
        under_way += draft->own && group_is_spreading(draft->group);
    for (size_t i = 0; i < model->draft_count && under_way < MOVES_AT_ONCE; i++) {
        struct member_move move = first_move(model, model->drafts[i]);

        if (move.to)
            return begin_move(model->drafts[i], move, step);
    }
    return false;
}

bool note_most_hosts(const struct district_contents *contents, struct maintenance_step *step)
{
    for (size_t i = 0; i < contents->groups.count && step->groups.count < NOTES_AT_ONCE; i++) {
        const struct group *group = contents->groups.items[i];
        unsigned hosts = group_placed_tolerance(group).hosts;

        if (hosts <= group->annotations.most_hosts || !group_is_in_use(group))
            continue;

        struct new_group *next = CS_APPEND(step->groups.items, step->groups.count);

        *next = (struct new_group){group->record, group->annotations};
        next->annotations.most_hosts = hosts;
        step->kind = MAINTENANCE_PUT_GROUPS;
    }
    return step->groups.count > 0;
}

static bool is_weakened(const struct group *group)
{
    return group_placed_tolerance(group).hosts < group->annotations.most_hosts;
}

static void count_group(const struct group *group, bool improving, struct spread *spread)
{
    bool exposed = !improving && group_placed_tolerance(group).hosts == 0;

    if ((is_weakened(group) && spread->weakened == 0) || (exposed && !spread->weakest))
        spread->weakest = group;
    spread->improving += improving;
    spread->exposed += exposed;
    spread->weakened += is_weakened(group);
}

static void count_district(const struct cluster *cluster, const struct district *district,
                           struct spread *spread)
{
    bool any_may_spread = false;

    foreach (const struct host *host, IN_INDEX(&district->hosts))
        foreach (const struct group *group, IN_INDEX(&host->groups)) {
            if (may_spread(group))
                any_may_spread = true;
            else if (group_is_in_use(group))
                count_group(group, group_is_spreading(group), spread);
        }
    if (!any_may_spread)
        return;

    CS_AUTO(space_model) model = space_model_of(cluster, district);

    foreach (const struct group_draft *draft, IN_POINTERS(model.drafts, model.draft_count))
        if (draft->own && may_spread(draft->group))
            count_group(draft->group, first_move(&model, draft).to != NULL, spread);
}

struct spread spread_of(const struct cluster *cluster, const struct index *districts)
{
    struct spread spread = {0};

    foreach (const struct district *district, IN_INDEX(districts))
        count_district(cluster, district, &spread);
    return spread;
}
