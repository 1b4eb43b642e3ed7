#include "master/plan/allocation/placement.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/linear_hash.h"
#include "common/base/memory.h"
#include "common/base/random.h"
#include "common/fabric/watts.h"
#include "master/plan/allocation/new_group.h"
#include "master/state/group_status.h"
#include "master/state/status.h"

/* For each pair of members of one group. */
#define SAME_HOST 100.0
#define SAME_HUB 20.0
#define SAME_RACK 10.0
#define SAME_BATCH 3.0
/* For each member of the mean size. */
#define BORROWED 1000.0
#define NOT_SUCCESSOR 50.0 /* elsewhere than on the disk that has replaced its own */
#define WATTS 5.0          /* on a disk of the mean watts per byte */
#define WEAR 5.0           /* on one at the end of its life */
#define FULLNESS 2.0
#define OTHER_HOST 1.0 /* its bytes cross the network */
/* For each disk. */
#define WAS_PENDING 8.0

#define HOTTEST 40.0
#define COLDEST 0.05

enum {
    STEPS_LEAST = 3000,
    STEPS_PER_ITEM = 400,
    STEPS_MOST = 50000,
    LIFE_SPIN_UPS = 50000,
    LIFE_HOURS = 10 * 365 * 24,
};

double disk_watts(const struct disk *disk)
{
    return (disk->annotations.milliwatts ? disk->annotations.milliwatts : DISK_IDLE_MW) / 1000.0;
}

double disk_watts_per_tb(const struct disk *disk)
{
    return disk_watts(disk) * 1e12 / (double)cs_max(disk->record.size, 1);
}

static double wear_of(const struct disk *disk)
{
    const struct disk_report *report = disk->report;

    if (!report)
        return 0;
    return fmax((double)report->spin.spin_ups, (double)report->smart.start_stops) / LIFE_SPIN_UPS +
           fmax((double)report->smart.power_on_hours, 0) / LIFE_HOURS +
           fmax((double)report->smart.reallocated_sectors, 0) / 100;
}

void placement_clear(struct placement *placement)
{
    free(placement->items);
}

/* The rules */

/* A wider group must survive the loss of as many hosts as it did. */
static bool keeps_tolerance(const struct group_draft *draft, const struct bin *bin)
{
    const struct disk *disks[GROUP_MEMBERS_MAX + 1];
    unsigned width = draft->data + draft->parity;

    for (unsigned member = 0; member < width; member++)
        disks[member] = draft->bins[member]->disk;
    disks[width] = bin->disk;
    return tolerance_of(disks, width + 1, draft->data + 1).hosts >=
           tolerance_of(disks, width, draft->data).hosts;
}

/* Zero unless the operator has replaced the disk that the member leaves. */
static const struct cs_id *successor_for(const struct placing *item)
{
    static const struct cs_id none;
    const struct group *group = item->draft->group;

    return group && item->member != GROUP_NEW_SLOT ? &group->disks[item->member]->annotations.successor
                                                   : &none;
}

static bool may_use_reserve(const struct placing *item, const struct bin *bin)
{
    return item->may_borrow &&
           (bin == item->draft->spare || cs_id_equal(successor_for(item), &bin->disk->record.id));
}

bool placing_fits(const struct placing *item, const struct bin *bin)
{
    const struct group_draft *draft = item->draft;
    bool usable = bin->usable || (may_use_reserve(item, bin) && disk_is_usable(bin->disk));

    if (!usable || (item->may_borrow ? bin->holdable : bin->room) < draft->span ||
        draft_member_on(draft, bin) >= 0 || (draft->group && draft->group->incoming == bin->disk))
        return false;
    if (!item->may_borrow && bin->group_count >= GROUPS_PER_DISK_MAX)
        return false;
    return item->member != GROUP_NEW_SLOT || (spare_would_do(draft, bin) && keeps_tolerance(draft, bin));
}

/* The cost */

/* A bin, in a form that is quick to compare. 0 stands for no hub, rack or batch. */
struct site {
    const struct host *host;
    unsigned hub;
    unsigned rack;
    unsigned batch;
    double price; /* of a member of the mean size */
    uint64_t load;
    uint64_t foreign_load; /* that has no claim on its reserve */
    unsigned strict;       /* items here that may not borrow */
};

struct search {
    const struct placement *placement;
    struct site *sites;
    double *alone; /* for each item and bin: its cost there without the other items, or NAN until known */
    double span;   /* the mean */
};

static unsigned label_of(const char *name)
{
    return *name ? 1 + lh_shard(name, 1U << 30) : 0;
}

static struct search search_of(const struct placement *placement)
{
    const struct space_model *model = placement->model;
    struct search search = {placement, cs_alloc(model->bin_count, sizeof *search.sites),
                            cs_alloc(model->bin_count * placement->count, sizeof *search.alone), 0};
    double watts = 0;

    for (size_t i = 0; i < model->bin_count; i++)
        watts += disk_watts_per_tb(model->bins[i].disk) / (double)model->bin_count;
    for (size_t i = 0; i < model->bin_count; i++) {
        const struct disk *disk = model->bins[i].disk;

        search.sites[i] =
            (struct site){disk->host, label_of(disk->hub), label_of(disk->host->record.rack),
                          label_of(disk->annotations.batch),
                          .price = WATTS * disk_watts_per_tb(disk) / watts + WEAR * wear_of(disk)};
    }
    for (size_t i = 0; i < model->bin_count * placement->count; i++)
        search.alone[i] = NAN;
    for (size_t i = 0; i < placement->count; i++)
        search.span += (double)placement->items[i].draft->span / (double)placement->count;
    return search;
}

static void search_clear(struct search *search)
{
    free(search->sites);
    free(search->alone);
}

static double pair_cost(const struct site *a, const struct site *b)
{
    if (a == b)
        return INFINITY;

    double location = a->host == b->host ? SAME_HOST + (a->hub && a->hub == b->hub ? SAME_HUB : 0)
                      : a->rack && a->rack == b->rack ? SAME_RACK
                                                      : 0;

    return location + (a->batch && a->batch == b->batch ? SAME_BATCH : 0);
}

static double cost_alone(const struct search *search, const struct placing *item, int bin)
{
    const struct space_model *model = search->placement->model;
    const struct group_draft *draft = item->draft;
    const struct site *site = &search->sites[bin];
    bool stays_on_host = draft->group && draft->group->host == site->host;
    double cost = (site->price + (stays_on_host ? 0 : OTHER_HOST * item->may_borrow)) * (double)draft->span /
                  search->span;

    if (!placing_fits(item, &model->bins[bin]))
        return INFINITY;
    if (!cs_id_is_zero(successor_for(item)) &&
        !cs_id_equal(successor_for(item), &model->bins[bin].disk->record.id))
        cost += NOT_SUCCESSOR;
    for (unsigned member = 0; member < draft->data + draft->parity; member++)
        if (member != item->member && draft->bins[member] &&
            !(draft->group && group_member_is_leaving(draft->group, member)))
            cost += pair_cost(site, &search->sites[draft->bins[member] - model->bins]);
    return cost;
}

static double load_cost(const struct search *search, int index)
{
    const struct bin *bin = &search->placement->model->bins[index];
    const struct site *site = &search->sites[index];
    double borrowed = (double)(site->foreign_load - cs_min(site->foreign_load, bin->room));
    double size = (double)bin->space.segments;
    double used = size - (double)bin->disk->space.free_segments;

    if (site->load == 0)
        return 0;
    if (site->load > bin->holdable || (site->strict && borrowed > 0))
        return INFINITY;
    return (BORROWED * borrowed + FULLNESS * (double)site->load * (2 * used + (double)site->load) / size) /
               search->span +
           (bin->disk->record.state == DISK_PENDING ? WAS_PENDING : 0);
}

static void shift_load(const struct search *search, const struct placing *item, int sign)
{
    struct site *site = &search->sites[item->bin];

    site->load += (uint64_t)sign * item->draft->span;
    site->foreign_load += may_use_reserve(item, &search->placement->model->bins[item->bin])
                              ? 0
                              : (uint64_t)sign * item->draft->span;
    site->strict += item->may_borrow ? 0 : (unsigned)sign;
}

/* Puts an item that is UNPLACED on a bin, or leaves it so, and returns what that adds to the others' cost. */
static double put(const struct search *search, size_t index, int bin)
{
    const struct placement *placement = search->placement;
    struct placing *item = &placement->items[index];

    if (bin == UNPLACED)
        return item->penalty;

    double *alone = &search->alone[index * placement->model->bin_count + (size_t)bin];
    double cost = -load_cost(search, bin);

    if (isnan(*alone))
        *alone = cost_alone(search, item, bin);
    for (size_t i = 0; i < placement->count; i++)
        if (placement->items[i].draft == item->draft && placement->items[i].bin != UNPLACED)
            cost += pair_cost(&search->sites[bin], &search->sites[placement->items[i].bin]);
    item->bin = bin;
    shift_load(search, item, 1);
    return isinf(cost) ? INFINITY : cost + *alone + load_cost(search, bin);
}

static void lift(const struct search *search, size_t index)
{
    struct placing *item = &search->placement->items[index];

    if (item->bin != UNPLACED)
        shift_load(search, item, -1);
    item->bin = UNPLACED;
}

static double cost_on(const struct search *search, size_t index, int bin)
{
    double cost = put(search, index, bin);

    lift(search, index);
    return cost;
}

/* Lays the answers into a new search, and returns their cost. */
static double take_up(const struct search *search)
{
    const struct placement *placement = search->placement;
    CS_FREED int *bins = cs_alloc(placement->count, sizeof *bins);
    double cost = 0;

    for (size_t i = 0; i < placement->count; i++) {
        bins[i] = placement->items[i].bin;
        placement->items[i].bin = UNPLACED;
    }
    for (size_t i = 0; i < placement->count; i++)
        cost += put(search, i, bins[i]);
    return cost;
}

double placement_cost(const struct placement *placement)
{
    CS_AUTO(search) search = search_of(placement);

    return take_up(&search);
}

/* Searching */

static size_t count_unplaced(const struct placement *placement)
{
    size_t count = 0;

    for (size_t i = 0; i < placement->count; i++)
        count += placement->items[i].bin == UNPLACED;
    return count;
}

size_t placement_greedy(struct placement *placement)
{
    CS_AUTO(search) search = search_of(placement);

    take_up(&search);
    for (size_t i = 0; i < placement->count; i++) {
        double least = placement->items[i].penalty;
        int best = UNPLACED;

        if (placement->items[i].bin != UNPLACED)
            continue;
        for (int bin = 0; bin < (int)placement->model->bin_count; bin++) {
            double cost = cost_on(&search, i, bin);

            best = cost < least ? bin : best;
            least = fmin(cost, least);
        }
        put(&search, i, best);
    }
    return count_unplaced(placement);
}

/* Moves one item to `bin`, and another, or the same, to `other_lot`. Returns the change if that is within
 * `tolerated`, and else takes it back and returns 0. */
static double try_moves(const struct search *search, size_t first, int bin, size_t second, int other_bin,
                        double tolerated)
{
    int from[] = {search->placement->items[first].bin, search->placement->items[second].bin};

    lift(search, first);
    lift(search, second);

    double before = put(search, first, from[0]);

    before += first == second ? 0 : cost_on(search, second, from[1]);
    lift(search, first);

    double after = put(search, first, bin);

    after += first == second ? 0 : put(search, second, other_bin);
    if (after - before <= tolerated)
        return after - before;
    lift(search, first);
    lift(search, second);
    put(search, first, from[0]);
    if (first != second)
        put(search, second, from[1]);
    return 0;
}

/* An item goes to any bin, or swaps with another, or takes that one's bin and sends it to any. */
static double take_step(const struct search *search, struct rng *rng, double temperature)
{
    const struct placement *placement = search->placement;
    size_t first = rng_below(rng, placement->count);
    size_t second = rng_below(rng, 2) ? first : rng_below(rng, placement->count);
    int anywhere = (int)rng_below(rng, placement->model->bin_count + 1) - 1;
    int other_bin = rng_below(rng, 2) ? placement->items[first].bin : anywhere;

    return try_moves(search, first, first == second ? anywhere : placement->items[second].bin, second,
                     other_bin, -temperature * log(rng_fraction(rng)));
}

size_t placement_anneal(struct placement *placement, uint64_t seed)
{
    if (count_unplaced(placement) == placement->count)
        return placement->count;

    CS_AUTO(search) search = search_of(placement);
    CS_FREED struct placing *best = cs_duplicate(placement->items, placement->count, sizeof *best);
    size_t steps = cs_min(cs_max(STEPS_PER_ITEM * placement->count, STEPS_LEAST), STEPS_MOST);
    double cooling = pow(COLDEST / HOTTEST, 1.0 / (double)steps);
    double cost = take_up(&search);
    double least = cost;
    double temperature = HOTTEST;
    struct rng rng = {seed};

    for (size_t step = 0; step < steps; step++) {
        cost += take_step(&search, &rng, temperature);
        temperature *= cooling;
        if (cost < least - 1e-6) {
            least = cost;
            memcpy(best, placement->items, placement->count * sizeof *best);
        }
    }
    memcpy(placement->items, best, placement->count * sizeof *best);
    return count_unplaced(placement);
}
