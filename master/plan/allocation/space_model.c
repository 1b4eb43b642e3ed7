#include "master/plan/allocation/space_model.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "master/state/group_status.h"
#include "master/state/spin_status.h"
#include "master/state/status.h"

struct bin *model_bin(const struct space_model *model, const struct disk *disk)
{
    size_t at = index_position(&model->disks, disk->record.name);

    return at < model->bin_count && model->bins[at].disk == disk ? &model->bins[at] : NULL;
}

int draft_member_on(const struct group_draft *draft, const struct bin *bin)
{
    for (unsigned member = 0; member < draft->data + draft->parity; member++)
        if (draft->bins[member] == bin)
            return (int)member;
    return -1;
}

/* A shared host outweighs a whole group in the rack, and that a whole group on the hub. */
unsigned crowding(const struct disk *disk, const struct disk *other)
{
    if (disk->host == other->host)
        return (GROUP_MEMBERS_MAX + 1) * (GROUP_MEMBERS_MAX + 1) +
               (*disk->hub && strcmp(disk->hub, other->hub) == 0);
    return strcmp(disk->host->record.rack, other->host->record.rack) == 0 ? GROUP_MEMBERS_MAX + 1 : 0;
}

/* The reserve lies at the end of its gap, out of the way of a volume that grows. */
static void hold_reserve(struct bin *bin)
{
    if (bin->held.segments > 0)
        space_release(&bin->space, bin->held);
    bin->holdable = space_largest_gap(&bin->space);
    bin->held = space_find(&bin->space, cs_min(bin->reserve, bin->holdable));
    if (bin->held.segments > 0) {
        bin->held.start += space_free_at(&bin->space, bin->held.start) - bin->held.segments;
        space_take(&bin->space, bin->held);
    }
    bin->room = space_largest_gap(&bin->space);
}

void bin_take(struct bin *bin, struct run run)
{
    space_take(&bin->space, run);
    hold_reserve(bin);
}

struct run draft_find_empty(const struct group_draft *draft, uint64_t segments)
{
    CS_AUTO(space) stripes = space_overlay(draft->slots, draft->data);

    return space_find(&stripes, segments);
}

void draft_take(struct group_draft *draft, unsigned slot, struct run run)
{
    space_take(&draft->slots[slot], run);
    draft->bins[slot]->slot_room -= run.segments;
}

/* The most that the loss of one of the group's disks already sends to the bin. */
static uint64_t load_beside(const struct bin *spare, const struct group_draft *draft)
{
    uint64_t most = 0;

    for (unsigned member = 0; spare->covered_count > 0 && member < draft->data + draft->parity; member++) {
        uint64_t load = 0;

        for (size_t i = 0; i < spare->covered_count; i++)
            if (draft_member_on(spare->covered[i], draft->bins[member]) >= 0)
                load += spare->covered[i]->span;
        most = cs_max(most, load);
    }
    return most;
}

static void appoint_spare(struct group_draft *draft, struct bin *spare)
{
    spare->reserve = cs_max(spare->reserve, load_beside(spare, draft) + draft->span);
    *CS_APPEND(spare->covered, spare->covered_count) = draft;
    draft->spare = spare;
    hold_reserve(spare);
}

bool spare_would_do(const struct group_draft *draft, const struct bin *bin)
{
    uint64_t load = draft->span;

    for (size_t i = 0; draft->spare && i < draft->spare->covered_count; i++)
        if (draft_member_on(draft->spare->covered[i], bin) >= 0 ||
            draft->spare->covered[i]->group->incoming == bin->disk)
            load += draft->spare->covered[i]->span;
    return !draft->spare || (bin != draft->spare && load <= draft->spare->holdable);
}

struct offer {
    struct bin *bin;
    uint64_t span;
    uint64_t cost; /* what its reserve grows by */
};

static struct offer offer_of(struct bin *bin, const struct group_draft *draft)
{
    if (!disk_is_enlisted(bin->disk) || bin->holdable == 0 || draft_member_on(draft, bin) >= 0 ||
        (draft->group && draft->group->incoming == bin->disk))
        return (struct offer){0};

    uint64_t load = cs_min(load_beside(bin, draft), bin->holdable);
    uint64_t span = cs_min(draft->span, bin->holdable - load);

    return (struct offer){bin, span, cs_max(load + span, bin->reserve) - bin->reserve};
}

static bool is_better_offer(const struct offer *a, const struct offer *b)
{
    if (a->span != b->span || a->span == 0)
        return a->span > b->span;
    if (a->bin->usable != b->bin->usable)
        return a->bin->usable;
    if (a->cost != b->cost)
        return a->cost < b->cost;
    return a->bin->space.free_segments > b->bin->space.free_segments;
}

struct bin *model_find_spare(const struct space_model *model, const struct group_draft *draft, uint64_t *span)
{
    struct offer best = {0};

    for (size_t i = 0; i < model->bin_count; i++) {
        struct offer offer = model->bins[i].foreign ? (struct offer){0} : offer_of(&model->bins[i], draft);

        if (is_better_offer(&offer, &best))
            best = offer;
    }
    *span = best.span;
    return best.bin;
}

static struct group_draft *enter(struct space_model *model, const struct group_draft *plan)
{
    struct group_draft *draft = cs_duplicate(plan, 1, sizeof *plan);

    *CS_APPEND(model->drafts, model->draft_count) = draft;
    for (unsigned member = 0; member < draft->data + draft->parity; member++) {
        struct bin *bin = draft->bins[member];

        *CS_APPEND(bin->groups, bin->group_count) = draft;
        if (member >= draft->data) {
            bin->parity += draft->span;
            continue;
        }
        draft->slots[member] =
            draft->group ? space_copy(&draft->group->slots[member]) : space_of(draft->segments);
        bin->holds_data |= draft->slots[member].taken_count > 0;
        if (draft->open && !bin->foreign)
            bin->slot_room += draft->slots[member].free_segments;
    }
    return draft;
}

struct group_draft *model_add(struct space_model *model, const struct group_draft *plan)
{
    struct group_draft opened = *plan;

    opened.open = opened.own = true;

    struct group_draft *draft = enter(model, &opened);

    for (unsigned member = 0; member < draft->data + draft->parity; member++) {
        struct run run = space_find(&draft->bins[member]->space, draft->span);

        draft->starts[member] = run.start;
        bin_take(draft->bins[member], run);
    }
    if (draft->spare)
        appoint_spare(draft, draft->spare);
    return draft;
}

static void enter_recorded(struct space_model *model, const struct group *group)
{
    const struct group_record *record = &group->record;
    struct group_draft plan = {
        .group = group,
        .id = record->id,
        .data = record->data,
        .parity = record->parity,
        .segments = record->segments,
        .span = group_span(record),
        .own = group->host->district == model->district,
        .open = group_user_count(group) > 0 && group_members_counting(group) >= record->data &&
                !group_is_outdated(&model->cluster->policy, record),
    };

    for (unsigned member = 0; member < group_width(record); member++) {
        plan.bins[member] = model_bin(model, group->disks[member]);
        plan.starts[member] = record->members[member].start;
    }
    enter(model, &plan);
}

static struct offer annotated_offer(const struct space_model *model, const struct group_draft *draft)
{
    const struct disk *disk = index_find(&model->cluster->disks_by_id, &draft->group->annotations.spare);

    return disk ? offer_of(model_bin(model, disk), draft) : (struct offer){0};
}

static bool needs_spare(const struct group_draft *draft)
{
    return !draft->spare && !draft->group->record.deleting;
}

/* With no better one, a spare that has lost some of its room to a rebuild at least keeps the rest. */
static void replace_spare(struct space_model *model, struct group_draft *draft)
{
    uint64_t span;
    struct bin *spare = model_find_spare(model, draft, &span);

    if (span < draft->span)
        spare = annotated_offer(model, draft).bin;
    if (spare)
        appoint_spare(draft, spare);
}

static bool awaits_rebuild(const struct group *group)
{
    for (unsigned member = 0; member < group_width(&group->record); member++)
        if (group_member_is_leaving(group, member))
            return true;
    return false;
}

/* A rebuild uses up room that its spares also kept for other losses, so a group that still awaits its turn
 * keeps its spare whatever that has left. */
static void appoint_spares(struct space_model *model)
{
    foreach (struct group_draft *draft, IN_POINTERS(model->drafts, model->draft_count)) {
        struct offer offer = annotated_offer(model, draft);

        if (needs_spare(draft) && offer.bin && (offer.span == draft->span || awaits_rebuild(draft->group)))
            appoint_spare(draft, offer.bin);
    }
    for (size_t i = 0; i < model->draft_count; i++)
        if (needs_spare(model->drafts[i]) && model->drafts[i]->own)
            replace_spare(model, model->drafts[i]);
}

/* By place, so that no plan depends on the random ids. */
static int compare_groups(const void *a, const void *b)
{
    const struct group *first = *(const struct group *const *)a;
    const struct group *second = *(const struct group *const *)b;
    uint64_t start = first->record.members[0].start;
    uint64_t other_start = second->record.members[0].start;
    int order = strverscmp(first->disks[0]->record.name, second->disks[0]->record.name);

    return order ? order : (start > other_start) - (start < other_start);
}

static void enter_all_recorded(struct space_model *model, const struct index *index)
{
    CS_FREED void **groups = cs_duplicate(index->items, index->count, sizeof *groups);

    qsort(groups, index->count, sizeof *groups, compare_groups);
    for (size_t i = 0; i < index->count; i++)
        enter_recorded(model, groups[i]);
}

static void include_foreign(const struct space_model *model, struct district_contents *contents)
{
    foreach (const struct disk *disk, IN_INDEX(&contents->disks)) {
        index_include_all(&contents->groups, &disk->groups);
        index_include_all(&contents->groups, &disk->covered);
    }
    foreach (const struct group *group, IN_INDEX(&contents->groups)) {
        struct disk *spare = index_find(&model->cluster->disks_by_id, &group->annotations.spare);

        for (unsigned member = 0; member < group_width(&group->record); member++)
            if (group->disks[member]->host->district != model->district)
                index_include(&contents->disks, group->disks[member]);
        if (spare)
            index_include(&contents->disks, spare);
    }
}

struct space_model space_model_of(const struct cluster *cluster, const struct district *district)
{
    return space_model_with(cluster, district, NULL);
}

struct space_model space_model_with(const struct cluster *cluster, const struct district *district,
                                    struct disk *further)
{
    struct space_model model = {.cluster = cluster, .district = district};
    CS_AUTO(district_contents) contents = contents_of(cluster, district);

    if (cluster->district_count > 1)
        include_foreign(&model, &contents);
    if (further)
        index_add(&contents.disks, further);
    model.disks = index_copy(&contents.disks);
    model.bin_count = contents.disks.count;
    model.bins = cs_alloc(model.bin_count, sizeof *model.bins);
    for (size_t i = 0; i < model.bin_count; i++) {
        const struct disk *disk = contents.disks.items[i];
        bool foreign = disk->host->district != district;

        model.bins[i] = (struct bin){.disk = disk,
                                     .foreign = foreign,
                                     .usable = !foreign && disk_is_usable(disk),
                                     .space = space_copy(&disk->space),
                                     .holds_data = disk->space.taken_count >
                                                   disk->groups.count + disk->incoming_groups.count};
        hold_reserve(&model.bins[i]);
    }
    enter_all_recorded(&model, &contents.groups);
    if (!cluster->policy.no_spare)
        appoint_spares(&model);
    return model;
}

void model_note_costs(struct space_model *model)
{
    model->knows_costs = true;
    for (size_t i = 0; i < model->bin_count; i++)
        model->bins[i].awake = disk_power(model->bins[i].disk) == SPIN_SPINNING;
    for (size_t i = 0; i < model->draft_count; i++) {
        const struct group_draft *draft = model->drafts[i];
        uint64_t run = draft->open ? draft_find_empty(draft, UINT64_MAX).segments : 0;

        for (unsigned slot = 0; slot < draft->data; slot++)
            draft->bins[slot]->empty_run = cs_max(draft->bins[slot]->empty_run, run);
    }
}

void space_model_clear(struct space_model *model)
{
    for (size_t i = 0; i < model->draft_count; i++) {
        for (unsigned slot = 0; slot < model->drafts[i]->data; slot++)
            space_clear(&model->drafts[i]->slots[slot]);
        free(model->drafts[i]);
    }
    for (size_t i = 0; i < model->bin_count; i++) {
        space_clear(&model->bins[i].space);
        free(model->bins[i].groups);
        free(model->bins[i].covered);
    }
    index_clear(&model->disks);
    free(model->drafts);
    free(model->bins);
    *model = (struct space_model){0};
}
