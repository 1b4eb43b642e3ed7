#include "gateway/storage/upkeep/compaction_plan.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "gateway/storage/traffic/placement.h"

enum {
    GARBAGE_SHARE = 4,   /* a pack is emptied when this part of it is garbage, */
    URGENT_SHARE = 16,   /* or this part when room is short */
    OWN_SHARE = 2,       /* or this part if all is compaction's own, which it would only make again */
    ROUND_SEGMENTS = 32, /* that are moved before packs are deleted, unless the checkpoint is dearer */
};

static uint64_t used_of(const struct pack *pack)
{
    return cs_min(pack->entry.row_set ? pack->entry.rows_end : pack->tail.offset, pack->entry.size);
}

/* A small rest at the end does not count, since the pack that takes its place would have one too. Nor
 * does the rest of a column that is nearly all live, while there is room: all its objects would be moved. */
static uint64_t garbage_of(const struct packs *packs, const struct pack *pack)
{
    uint64_t rest = pack->entry.size - used_of(pack);

    if (pack->entry.closed && pack->entry.live == 0)
        return pack->entry.size;
    if (pack->entry.row_set && pack->entry.live > used_of(pack) - used_of(pack) / GARBAGE_SHARE &&
        !packs_room_is_short(packs))
        rest = 0;
    return used_of(pack) - cs_min(used_of(pack), pack->entry.live) +
           (pack->entry.closed && rest > 2 * packs->segment_bytes ? rest : 0);
}

uint64_t packs_garbage_bytes(struct packs *packs, uint64_t *volume_bytes)
{
    CS_LOCKED(&packs->lock);
    uint64_t bytes = 0;

    *volume_bytes = 0;
    foreach (const struct pack *pack, IN_POINTERS(packs->all, packs->count)) {
        bytes += garbage_of(packs, pack);
        *volume_bytes += pack->entry.size;
    }
    return bytes;
}

bool pack_needs_checkpoint(const struct packs *packs, const struct pack *pack)
{
    return pack->tail.sequence > packs->checkpoint.sequence;
}

/* If the log's disks sleep, a log pack is made on those of this one. */
bool pack_may_be_touched(const struct packs *packs, const struct pack *pack)
{
    size_t open_count = 0;

    if (packs_room_is_short(packs))
        return true;
    if (packs_count_asleep(packs, &pack->volume.disks) > 0)
        return false;
    foreach (const struct pack *log, IN_POINTERS(packs->all, packs->count)) {
        if (pack_is_open_log(log) && packs_count_asleep(packs, &log->volume.disks) == 0)
            return true;
        open_count += pack_is_open_log(log);
    }
    return open_count < OPEN_LOG_PACKS_MAX && pack->volume.disks.count > 1;
}

/* Open packs */

static void close_row_set_if_wasteful(struct packs *packs, uint64_t first)
{
    struct pack *columns[APPEND_COLUMNS_MAX];
    size_t count = 0;
    uint64_t live = 0;
    uint64_t used = 0;

    for (uint64_t number = first; number < first + APPEND_COLUMNS_MAX; number++) {
        struct pack *pack = packs_find(packs, number);

        if (pack && pack->entry.row_set == first && (pack->streaming || pack->pins > 0))
            return;
        if (pack && pack->entry.row_set == first) {
            columns[count++] = pack;
            live += pack->entry.live;
            used += used_of(pack);
        }
    }
    for (size_t i = 0; i < count && (live <= used / 2 || packs_room_is_short(packs)); i++)
        pack_close(columns[i]);
}

static bool should_drain(const struct packs *packs, const struct pack *pack, const struct log_room *room)
{
    uint64_t rest = pack->entry.size - used_of(pack);
    uint64_t usual = placement_pack_size(packs, 0);

    return garbage_of(packs, pack) >=
               cs_max(2 * packs->segment_bytes + 2 * packs->index_bytes, used_of(pack) / 2) ||
           rest > 3 * (room->reserve + usual) ||
           (pack->entry.live == 0 && pack->pins == 0 && pack->number != packs->head.pack &&
            room->free >= rest + room->reserve + usual);
}

/* Closed packs */

static bool is_worth_emptying(const struct packs *packs, const struct pack *pack)
{
    uint64_t share = pack->number > packs->last_of_clients ? OWN_SHARE
                     : packs_room_is_short(packs)          ? URGENT_SHARE
                                                           : GARBAGE_SHARE;

    return garbage_of(packs, pack) >= pack->entry.size / share;
}

static int compare_victims(const void *left, const void *right)
{
    const struct pack *a = *(struct pack *const *)left;
    const struct pack *b = *(struct pack *const *)right;
    double first = (double)a->entry.live * (double)b->entry.size;
    double second = (double)b->entry.live * (double)a->entry.size;

    return (first > second) - (first < second);
}

/* A checkpoint has to pay for itself, or compaction would go on collecting its own. */
static void choose_victims(const struct packs *packs, struct pack **candidates, size_t count,
                           const struct log_room *room, struct compaction_plan *plan)
{
    uint64_t spare = room->free - cs_min(room->free, room->floor + room->open_count * packs->segment_bytes);
    uint64_t price = packs->index_bytes * (plan->is_urgent ? 1 : 2);
    uint64_t behind_checkpoint = 0;
    uint64_t collected = 0;
    uint64_t moved = 0;

    qsort(candidates, count, sizeof(struct pack *), compare_victims);
    for (size_t i = 0; i < count; i++)
        behind_checkpoint +=
            pack_needs_checkpoint(packs, candidates[i]) ? garbage_of(packs, candidates[i]) : 0;
    foreach (const struct pack *pack, IN_POINTERS(candidates, count)) {
        if ((pack_needs_checkpoint(packs, pack) && behind_checkpoint < price) ||
            ((packs->full || packs->refused_ms) && moved + pack->entry.live > spare))
            continue;
        if (moved >= ROUND_SEGMENTS * packs->segment_bytes && collected >= 4 * price)
            break;
        moved += pack->entry.live;
        collected += garbage_of(packs, pack);
        *CS_APPEND(plan->victims, plan->victim_count) = pack->number;
    }
}

void compaction_plan_make(struct packs *packs, struct compaction_plan *plan)
{
    CS_LOCKED(&packs->lock);
    CS_FREED struct pack **candidates = cs_alloc(packs->count, sizeof(struct pack *));
    size_t count = 0;

    *plan = (struct compaction_plan){.is_urgent = packs_room_is_short(packs)};
    foreach (const struct pack *pack, IN_POINTERS(packs->all, packs->count))
        if (pack->entry.row_set && !pack->entry.closed)
            close_row_set_if_wasteful(packs, pack->entry.row_set);

    struct log_room room = placement_room(packs);

    foreach (struct pack *pack, IN_POINTERS(packs->all, packs->count)) {
        bool is_wanted = pack->entry.closed ? !pack->streaming && is_worth_emptying(packs, pack)
                                            : pack_is_open_log(pack) && should_drain(packs, pack, &room);

        /* An empty one that is still being read has to wait. */
        if (!is_wanted || cs_now_ms() < pack->left_until_ms ||
            (pack->entry.closed && pack->entry.live == 0 && !pack_is_unused(packs, pack)))
            continue;
        plan->has_garbage = true;
        if (!pack_may_be_touched(packs, pack))
            continue;
        if (pack->entry.closed)
            candidates[count++] = pack;
        else
            plan->drained = pack->number;
    }
    choose_victims(packs, candidates, count, &room, plan);
    plan->lacks_reserve = room.open_count > 0 && room.free < room.reserve && !plan->is_urgent;
}

void compaction_plan_clear(struct compaction_plan *plan)
{
    free(plan->victims);
    *plan = (struct compaction_plan){0};
}
