#include "master/plan/allocation/new_group.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "master/plan/allocation/placement.h"

enum {
    SEGMENTS_PER_LOG = 64,
    LOG_SEGMENTS_MAX = 128,
    /* One commit of deltas is no larger than the log, and a small commit is mostly seeks. */
    FAST_LOG_SEGMENTS = 16,
    SPAN_PER_FAST_LOG = 15,
    FAST_SPAN = FAST_LOG_SEGMENTS * SPAN_PER_FAST_LOG,
    FAST_DISK_SEGMENTS = 1050, /* about 9 GiB: a smaller disk cannot afford such logs */
    PLANNED_DISKS_MAX = 128,   /* the time to plan all groups grows with the square of this */
    SPAN_MIN = 2 * GROUP_LOG_SEGMENTS_MIN,
};

#define CLEARLY_BETTER 2.5

struct candidate {
    struct bin *bin; /* NULL once it is a member */
    bool has_column;
    unsigned crowding;
};

struct candidates {
    struct candidate *items;
    size_t count;
};

static void candidates_clear(struct candidates *candidates)
{
    free(candidates->items);
}

static unsigned spares_of(const struct policy *policy)
{
    return policy->no_spare ? 0 : 1;
}

unsigned disks_needed(const struct policy *policy)
{
    return policy->data ? policy->data + policy->parity : 1 + DEFAULT_PARITY + spares_of(policy);
}

struct code advised_code(const struct cluster *cluster)
{
    const struct policy *policy = &cluster->policy;
    struct default_code code =
        default_code_for(cluster->enlisted, spares_of(policy),
                         !policy->data && policy->max_data ? policy->max_data : DEFAULT_DATA_MAX);

    return (struct code){code.data, code.parity};
}

/* The widest that leaves a disk spare if one is wanted, within the range. */
static struct code code_for(const struct cluster *cluster, size_t disks)
{
    const struct policy *policy = &cluster->policy;
    unsigned parity = policy->data ? policy->parity : advised_code(cluster).parity;
    unsigned least = policy->data ? policy->data : 1;
    unsigned most = policy->max_data ? policy->max_data : policy->data ? policy->data : DEFAULT_DATA_MAX;
    unsigned others = parity + spares_of(policy);

    most = (unsigned)cs_min(most, GROUP_MEMBERS_MAX - parity);
    return (struct code){(unsigned)cs_min(cs_max(disks, least + others) - others, most), parity};
}

struct code cluster_code(const struct cluster *cluster)
{
    size_t disks = cluster->enlisted;

    return disks < disks_needed(&cluster->policy) ? (struct code){0} : code_for(cluster, disks);
}

static uint64_t clamp(uint64_t value, uint64_t least, uint64_t most)
{
    return cs_min(cs_max(value, least), most);
}

static uint64_t log_in(uint64_t span, uint64_t disk_segments)
{
    uint64_t fast =
        disk_segments < FAST_DISK_SEGMENTS ? 0 : cs_min(span / SPAN_PER_FAST_LOG, FAST_LOG_SEGMENTS);

    return clamp(cs_max(span / (SEGMENTS_PER_LOG + 1), fast), GROUP_LOG_SEGMENTS_MIN, LOG_SEGMENTS_MAX);
}

static uint64_t span_for(uint64_t segments, uint64_t disk_segments)
{
    uint64_t span = segments + GROUP_LOG_SEGMENTS_MIN;

    while (span - log_in(span, disk_segments) < segments)
        span++;
    return span;
}

/* Down to this, spans are cut so that the last of the room can be used. */
static uint64_t finest_span(uint64_t disk_segments)
{
    return cs_max(clamp(disk_segments / 4, SPAN_MIN, 64), disk_segments / 32);
}

/* A member takes a 32nd to an 8th of a large disk. Of a small one it takes up to half, or its log would be
 * too large a part of it. */
static uint64_t shortest_span(uint64_t disk_segments)
{
    if (disk_segments < FAST_DISK_SEGMENTS)
        return finest_span(disk_segments);
    return cs_max(FAST_SPAN, finest_span(disk_segments));
}

static uint64_t longest_span(uint64_t disk_segments)
{
    return cs_max(clamp(disk_segments / 2, SPAN_MIN, 256), disk_segments / 8);
}

static int compare_descending(const void *a, const void *b)
{
    return (*(const uint64_t *)a < *(const uint64_t *)b) - (*(const uint64_t *)a > *(const uint64_t *)b);
}

/* Sorts the values, and returns the one that `rank` of them reach. */
static uint64_t reached_by(uint64_t *values, size_t count, size_t rank)
{
    qsort(values, count, sizeof *values, compare_descending);
    return values[rank - 1];
}

/* One small disk beside a group's worth of large ones could never stand in for any of them, and insisting
 * would cut them all down to its size. A code that goes by the number of disks gets narrower instead. */
static bool must_have_spare(const struct space_model *model, unsigned width)
{
    CS_FREED uint64_t *sizes = cs_alloc(model->bin_count, sizeof *sizes);
    uint64_t beyond = 0;

    if (width > model->cluster->policy.data + model->cluster->policy.parity)
        return true;
    for (size_t i = 0; i < model->bin_count; i++)
        if (disk_is_enlisted(model->bins[i].disk) && !model->bins[i].foreign)
            sizes[i] = model->bins[i].space.segments;

    uint64_t least = reached_by(sizes, model->bin_count, width);

    for (size_t i = width; i < model->bin_count; i++)
        beyond += sizes[i];
    return 2 * beyond >= least;
}

static bool can_join(const struct bin *bin)
{
    return bin->usable && bin->room >= SPAN_MIN && bin->group_count < GROUPS_PER_DISK_MAX;
}

static bool has_column(const struct group_request *request, const struct bin *bin)
{
    for (size_t i = 0; i < request->column_count; i++)
        if (request->columns[i] == bin)
            return true;
    return false;
}

static struct candidates candidates_of(const struct space_model *model, const struct group_request *request)
{
    struct candidates all = {.items = cs_alloc(model->bin_count, sizeof *all.items)};

    for (size_t i = 0; i < model->bin_count; i++)
        if (can_join(&model->bins[i]))
            all.items[all.count++] =
                (struct candidate){&model->bins[i], has_column(request, &model->bins[i]), 0};
    return all;
}

/* The span to aim for, by the size and the room that enough of the candidates have. */
struct aim {
    uint64_t span;
    uint64_t scrap; /* so little is not worth leaving over */
    uint64_t disk_segments;
    uint64_t ample_room; /* about as much as the roomiest members would have */
};

static struct aim aim_of(const struct policy *policy, const struct candidates *all,
                         const struct group_request *request, unsigned width)
{
    CS_FREED uint64_t *sizes = cs_alloc(all->count, sizeof *sizes);
    CS_FREED uint64_t *rooms = cs_alloc(all->count, sizeof *rooms);

    for (size_t i = 0; i < all->count; i++) {
        sizes[i] = all->items[i].bin->space.segments;
        rooms[i] = all->items[i].bin->room;
    }

    uint64_t size = reached_by(sizes, all->count, width);
    uint64_t common_room = reached_by(rooms, all->count, width);
    uint64_t room = cs_min(common_room, request->first->room);
    uint64_t span =
        clamp(span_for(cs_min(request->segments, size), size), shortest_span(size), longest_span(size));
    uint64_t least = size < FAST_DISK_SEGMENTS ? SEGMENTS_PER_LOG : FAST_SPAN / 2;

    /* Where there is a choice of disks, ever shorter spans leave them about equally full at the end. */
    if (all->count > width + spares_of(policy))
        span = cs_min(span, cs_max(cs_max(room / 4, finest_span(size)), least));
    return (struct aim){cs_min(span, room), finest_span(size) / 2, size, common_room - common_room / 8};
}

/* Taking the roomiest disks keeps as many as possible open to the end, so one that spins is preferred only if
 * it has nearly as much. */
static bool is_better_member(const struct candidate *a, const struct candidate *b, const struct aim *aim)
{
    bool handy_a = a->bin->awake && a->bin->room >= aim->ample_room;
    bool handy_b = b->bin->awake && b->bin->room >= aim->ample_room;

    if (a->crowding != b->crowding)
        return a->crowding < b->crowding;
    if (a->has_column != b->has_column)
        return a->has_column;
    if (a->bin->disk->record.state != b->bin->disk->record.state)
        return a->bin->disk->record.state == DISK_CONTRIBUTING;
    if (handy_a != handy_b)
        return handy_a;
    return a->bin->space.free_segments > b->bin->space.free_segments;
}

/* Takes the newest member out of the running, and returns the next. For the sake of the spread, a disk is
 * taken even if it cuts the span to a quarter. */
static struct bin *next_member(struct candidates *all, const struct bin *newest, const struct aim *aim)
{
    const struct candidate *best = NULL;

    foreach (struct candidate *candidate, IN_ARRAY(all->items, all->count)) {
        if (candidate->bin == newest)
            candidate->bin = NULL;
        if (!candidate->bin || candidate->bin->room < aim->span / 4)
            continue;
        candidate->crowding += crowding(candidate->bin->disk, newest->disk);
        if (!best || is_better_member(candidate, best, aim))
            best = candidate;
    }
    return best ? best->bin : NULL;
}

static bool choose_members(struct group_draft *plan, struct candidates *all, struct bin *first,
                           struct aim aim)
{
    uint64_t room = first->room;

    plan->bins[0] = first;
    for (unsigned member = 1; member < plan->data + plan->parity; member++) {
        plan->bins[member] = next_member(all, plan->bins[member - 1], &aim);
        if (!plan->bins[member])
            return false;
        room = cs_min(room, plan->bins[member]->room);
    }
    plan->span = room < aim.span + aim.scrap ? room : aim.span;
    return true;
}

static bool is_better_parity(const struct bin *a, const struct bin *b, const struct group_request *request)
{
    assert(a && b);

    double share_a = (double)a->parity / (double)a->space.segments;
    double share_b = (double)b->parity / (double)b->space.segments;

    if (a->excluded != b->excluded)
        return a->excluded;
    if (has_column(request, a) != has_column(request, b))
        return has_column(request, b);
    if (share_a != share_b)
        return share_a < share_b;
    return a->awake != b->awake ? a->awake : a > b;
}

/* Parity goes to disks that may get no data, then to those with the least of it, then to those that spin, and
 * else to the last ones, which volumes fill last. */
static void give_roles(struct group_draft *plan, const struct group_request *request)
{
    for (unsigned role = plan->data + plan->parity - 1; role >= plan->data; role--) {
        unsigned best = role;

        for (unsigned member = 1; member < role; member++)
            if (is_better_parity(plan->bins[member], plan->bins[best], request))
                best = member;

        struct bin *bin = plan->bins[best];

        plan->bins[best] = plan->bins[role];
        plan->bins[role] = bin;
    }
}

static bool choose_spare(const struct space_model *model, struct group_draft *plan)
{
    if (model->cluster->policy.no_spare)
        return true;

    uint64_t span;
    struct bin *spare = model_find_spare(model, plan, &span);

    if (span < plan->span && !must_have_spare(model, plan->data + plan->parity))
        return true;
    plan->spare = spare;
    plan->span = span;
    return span >= SPAN_MIN;
}

/* The members so far keep the disks evenly filled, so others are taken only if they are clearly better. */
static void refine(const struct space_model *model, struct group_draft *plan,
                   const struct group_request *request)
{
    CS_AUTO(placement) placement = {.model = model};
    struct group_draft other = *plan;

    for (unsigned member = 1; member < plan->data + plan->parity; member++) {
        if (has_column(request, plan->bins[member]))
            continue;
        *CS_APPEND(placement.items, placement.count) =
            (struct placing){&other, member, INFINITY, .bin = (int)(plan->bins[member] - model->bins)};
        other.bins[member] = NULL;
    }

    double before = placement_cost(&placement);

    placement_anneal(&placement, model->draft_count);
    if (placement_cost(&placement) > before - CLEARLY_BETTER)
        return;
    for (size_t i = 0; i < placement.count; i++)
        other.bins[placement.items[i].member] = &model->bins[placement.items[i].bin];
    if (choose_spare(model, &other) && other.span == plan->span && !other.spare == !plan->spare)
        *plan = other;
}

struct group_draft *form_group(struct space_model *model, const struct group_request *request)
{
    if (!can_join(request->first) || !cluster_code(model->cluster).data)
        return NULL;

    CS_AUTO(candidates) all = candidates_of(model, request);
    struct code code = code_for(model->cluster, all.count);
    struct group_draft plan = {.id = cs_id_random(), .data = code.data, .parity = code.parity};
    unsigned width = code.data + code.parity;

    if (all.count < width)
        return NULL;

    struct aim aim = aim_of(&model->cluster->policy, &all, request, width);

    if (!choose_members(&plan, &all, request->first, aim) || !choose_spare(model, &plan))
        return NULL;
    if (request->to_be_formed)
        refine(model, &plan, request);
    give_roles(&plan, request);
    plan.segments = plan.span - log_in(plan.span, aim.disk_segments);
    return model_add(model, &plan);
}

bool estimate_new_groups(const struct space_model *model, uint64_t *segments)
{
    CS_AUTO(candidates) all = candidates_of(model, &(struct group_request){0});

    if (all.count <= PLANNED_DISKS_MAX)
        return false;

    struct code code = code_for(model->cluster, all.count);
    CS_FREED uint64_t *rooms = cs_alloc(all.count, sizeof *rooms);
    uint64_t total = 0;

    for (size_t i = 0; i < all.count; i++)
        rooms[i] = all.items[i].bin->room;

    uint64_t most = reached_by(rooms, all.count, code.data + code.parity + 1);

    for (size_t i = 0; i < all.count; i++)
        total += cs_min(rooms[i], most);
    *segments = total * 9 / 10 * code.data / (code.data + code.parity);
    return true;
}

struct group_record draft_record(const struct group_draft *draft, const struct host *coordinator)
{
    struct group_record record = {
        .id = draft->id,
        .data = draft->data,
        .parity = draft->parity,
        .segments = draft->segments,
        .log_segments = draft->span - draft->segments,
        .epoch = 1,
        .revision = 1,
        .view = 1,
        .forming = true,
    };

    CS_COPY(record.host, coordinator->record.name);
    for (unsigned member = 0; member < group_width(&record); member++)
        record.members[member] = (struct member_record){
            .disk = draft->bins[member]->disk->record.id, .start = draft->starts[member], .stale = true};
    return record;
}
