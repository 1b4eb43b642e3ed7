#include "master/plan/upkeep/move_selection.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/records/geometry.h"
#include "master/plan/allocation/move_target.h"
#include "master/plan/upkeep/levelling.h"
#include "master/plan/upkeep/move_stages.h"
#include "master/state/spin_status.h"
#include "master/state/status.h"
#include "master/state/volume_status.h"

enum {
    MOVES_AT_ONCE = 4, /* in a district */
    /* About 250 GiB. A restart of the exporter copies the piece again, and each piece wakes the volume's
     * disks. */
    PIECE_SEGMENTS = 32768,
};

int moves_check_hosts(const struct cluster *cluster, struct cs_error *error)
{
    return cluster_check_upgraded(cluster, "moving a volume needs", error);
}

/* Pieces */

static struct cs_ranges damage_of(const struct cluster *cluster, const struct volume *volume, int64_t now_ms)
{
    const struct move_setback *setback = &volume->setback;
    struct cs_ranges damage = volume_unreadable(cluster, volume);

    for (size_t i = 0; setback->damage && now_ms < setback->damage_ms && i < setback->damage->count; i++)
        cs_ranges_add(&damage, setback->damage->items[i].offset, setback->damage->items[i].length);
    return damage;
}

/* Shortens the piece to its first stretch that can be read. What is lost stays behind, and keeps failing. */
static void avoid_damage(struct piece *piece, const struct cs_ranges *damage)
{
    uint64_t row = cs_max(piece->volume->record.stripe, 1) * CS_SEGMENT_BYTES;
    uint64_t end = piece->depth + piece->segments;

    foreach (const struct cs_range *range, IN_ARRAY(damage->items, damage->count)) {
        if (range->offset / row <= piece->depth)
            piece->depth = cs_max(piece->depth, cs_divide_up(range->offset + range->length, row));
        else
            end = cs_min(end, range->offset / row);
    }
    piece->segments = end - cs_min(end, piece->depth);
}

static bool can_be_copied(const struct cluster *cluster, const struct extent *extent)
{
    const struct group *group = cluster_group_of(cluster, extent);

    return group ? group_members_counting(group) >= group->record.data
                 : disk_is_online(cluster_disk_of(cluster, extent));
}

struct candidate {
    struct piece piece;
    const struct group *group; /* that it leaves, or NULL */
    double cost;
};

static double load_of(const struct group *group)
{
    return (double)group_used_segments(group);
}

/* The data to be copied, against the room that the group frees where room is scarce. */
static double cost_of(const struct group *group)
{
    double relief = 0;

    for (unsigned member = 0; member < group_width(&group->record); member++) {
        double span = (double)group_span(&group->record);
        double share = span / (span + (double)group->disks[member]->space.free_segments);

        relief += span * share * share;
    }
    return load_of(group) / relief;
}

/* Local volumes have no other protection, so they go first. */
static int compare_candidates(const void *a, const void *b)
{
    const struct candidate *first = a;
    const struct candidate *second = b;

    if (first->cost != second->cost)
        return first->cost < second->cost ? -1 : 1;
    if (first->group && second->group && first->group != second->group)
        return memcmp(&first->group->record.id, &second->group->record.id, sizeof(struct cs_id));
    return (first->piece.volume->record.target_id > second->piece.volume->record.target_id) -
           (first->piece.volume->record.target_id < second->piece.volume->record.target_id);
}

/* Its piece is empty if nothing of the volume can leave now. */
static struct candidate candidate_of(const struct cluster *cluster, const struct volume *volume,
                                     int64_t now_ms, double (*cost)(const struct group *))
{
    const struct volume_record *record = &volume->record;
    size_t stripe = cs_max(record->stripe, 1);
    struct candidate best = {0};
    struct cs_ranges damage;
    bool knows_damage = false;
    uint64_t depth = 0;

    for (size_t i = 0; i < record->extent_count && !record->extents[i].fresh; i++) {
        const struct extent *extent = &record->extents[i];
        const struct group *group = cluster_group_of(cluster, extent);
        struct candidate next = {{volume, (unsigned)(i % stripe), depth, extent->segments}, group, 0};

        depth += i % stripe == stripe - 1 ? extent->segments : 0;
        if (!extent_has_to_leave(cluster, extent) || !can_be_copied(cluster, extent))
            continue;
        if (!knows_damage)
            damage = damage_of(cluster, volume, now_ms);
        knows_damage = true;
        next.cost = group ? cost(group) : 0;
        avoid_damage(&next.piece, &damage);
        if (next.piece.segments > 0 && (best.piece.segments == 0 || compare_candidates(&next, &best) < 0))
            best = next;
    }
    return best;
}

/* One for each volume, the best first. Those that are moving already are among them. */
struct candidates {
    struct candidate *items;
    size_t count;
    size_t under_way; /* moves */
    bool room_is_due; /* a move, a migration or the deletion of a group is about to free some */
};

static void candidates_clear(struct candidates *candidates)
{
    free(candidates->items);
}

static bool is_idle(const struct candidate *candidate)
{
    return candidate->piece.volume->record.move.stage == MOVE_NONE;
}

static void add_candidate(const struct cluster *cluster, const struct volume *volume, int64_t now_ms,
                          struct candidates *all)
{
    const struct volume_record *record = &volume->record;
    bool moves = record->move.stage != MOVE_NONE;

    if (record->deleting || volume_exported_size(volume) == 0 ||
        (moves && extent_margin(cluster, &record->move.other) < 0))
        return;
    all->under_way += moves;
    all->room_is_due |= moves && record->protect != PROTECT_LOCAL;
    if (now_ms < volume->setback.retry_ms || (!cluster->policy.recodes && record->protect != PROTECT_LOCAL))
        return;

    struct candidate candidate = candidate_of(cluster, volume, now_ms, cost_of);

    if (candidate.piece.segments > 0)
        *CS_APPEND(all->items, all->count) = candidate;
}

static struct candidates candidates_in(const struct cluster *cluster, const struct district *district,
                                       int64_t now_ms)
{
    struct candidates all = {0};

    foreach (const struct host *host, IN_INDEX(&district->hosts)) {
        foreach (const struct volume *volume, IN_INDEX(&host->volumes))
            add_candidate(cluster, volume, now_ms, &all);
        for (size_t i = 0; cluster->policy.recodes && host->up && i < host->groups.count; i++) {
            const struct group *group = host->groups.items[i];

            all.room_is_due |= group->incoming || group_user_count(group) == 0;
        }
    }
    if (all.count > 0)
        qsort(all.items, all.count, sizeof *all.items, compare_candidates);
    return all;
}

/* Beginning */

static void put_move(const struct piece *piece, struct allocation *allocation, struct moment now,
                     struct maintenance_step *step)
{
    struct volume_record *next = &step->volume;

    step->kind = MAINTENANCE_BEGIN_MOVE;
    *next = volume_record_copy(&piece->volume->record);
    next->revision++;
    next->move = (struct volume_move){MOVE_CLEARING, next->revision, piece->column, piece->depth,
                                      allocation->extents.items[0]};
    if (next->extent_count < CS_EXTENTS_MAX / 2)
        next->move.other.segments = cs_min(next->move.other.segments, PIECE_SEGMENTS);
    step->groups = allocation->groups;
    allocation->groups = (struct new_groups){0};
    for (size_t i = 0; i < step->groups.count; i++)
        step->groups.items[i].annotations.verified = now.seconds;
}

/* What a plan is made for. */
struct occasion {
    const struct cluster *cluster;
    const struct district *district;
    struct moment now;
};

static bool try_move(const struct occasion *occasion, const struct piece *piece, enum move_reach reach,
                     struct maintenance_step *step)
{
    CS_AUTO(space_model) model = space_model_of(occasion->cluster, occasion->district);
    CS_AUTO(allocation) allocation = {0};

    if (!allocate_move(&model, piece, reach, &allocation))
        return false;
    put_move(piece, &allocation, occasion->now, step);
    return true;
}

static bool try_local_volumes(const struct occasion *occasion, const struct candidates *all,
                              struct maintenance_step *step)
{
    if (all->count == 0 || all->items->group)
        return false;

    CS_AUTO(space_model) model = space_model_of(occasion->cluster, occasion->district);

    for (size_t i = 0; i < all->count && !all->items[i].group; i++) {
        CS_AUTO(allocation) allocation = {0};

        if (is_idle(&all->items[i]) &&
            allocate_move(&model, &all->items[i].piece, MOVE_TO_ANY_ROOM, &allocation)) {
            put_move(&all->items[i].piece, &allocation, occasion->now, step);
            return true;
        }
    }
    return false;
}

static bool try_levelling(const struct occasion *occasion, struct maintenance_step *step)
{
    CS_AUTO(space_model) model = space_model_of(occasion->cluster, occasion->district);

    return levelling_step(&model, step);
}

/* Old groups may fill the disks although their slots are half empty. */
static bool try_compacting(const struct occasion *occasion, const struct candidates *all,
                           struct maintenance_step *step)
{
    struct candidate emptiest = {0};

    foreach (const struct candidate *each, IN_ARRAY(all->items, all->count)) {
        if (!each->group || !is_idle(each))
            continue;

        struct candidate next =
            candidate_of(occasion->cluster, each->piece.volume, occasion->now.ms, load_of);

        if (!emptiest.group || compare_candidates(&next, &emptiest) < 0)
            emptiest = next;
    }
    return emptiest.group && try_move(occasion, &emptiest.piece, MOVE_TO_FULLER_GROUP, step);
}

/* One group is emptied at a time, since only an empty one gives its room back. */
static const struct candidate *next_in_groups(const struct candidates *all)
{
    const struct group *group = NULL;

    foreach (const struct candidate *each, IN_ARRAY(all->items, all->count)) {
        group = group ? group : each->group;
        if (group && each->group == group && is_idle(each))
            return each;
    }
    return NULL;
}

static bool try_groups(const struct occasion *occasion, const struct candidates *all,
                       struct maintenance_step *step)
{
    const struct candidate *next = next_in_groups(all);

    if (!next || try_move(occasion, &next->piece, MOVE_TO_AMPLE_ROOM, step))
        return next != NULL;
    return !all->room_is_due && (try_levelling(occasion, step) || try_compacting(occasion, all, step) ||
                                 try_move(occasion, &next->piece, MOVE_TO_ANY_ROOM, step));
}

bool begin_next_move(const struct cluster *cluster, const struct district *district, struct moment now,
                     struct maintenance_step *step)
{
    struct occasion occasion = {cluster, district, now};

    if (task_set_has(cluster->suspended, TASK_MOVE) || moves_check_hosts(cluster, CS_IGNORED) < 0)
        return false;

    CS_AUTO(candidates) all = candidates_in(cluster, district, now.ms);

    return all.under_way < MOVES_AT_ONCE &&
           (try_local_volumes(&occasion, &all, step) || try_groups(&occasion, &all, step));
}

int recoding_check_room(const struct cluster *cluster, const struct district *district,
                        struct cs_error *error)
{
    struct occasion occasion = {cluster, district, {.ms = INT64_MAX}};
    CS_AUTO(candidates) all = candidates_in(cluster, district, occasion.now.ms);
    CS_AUTO(maintenance_step) step = {0};

    if (all.room_is_due || !next_in_groups(&all) || try_groups(&occasion, &all, &step))
        return 0;
    cs_error_set(error, CS_FULL, 0, "too few disks in service have room for a further %u+%u group",
                 cluster->policy.data, cluster->policy.parity);
    return cs_hint(
        error, "add disks (coldstore disk add PATH), or delete a volume; the change then goes on by itself");
}
