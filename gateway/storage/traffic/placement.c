#include "gateway/storage/traffic/placement.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

/* Sizes are in segments. */
enum {
    PACK_LEAST = 8,
    DOUBLING_ENDS = 128,
    PACK_MOST = 16384,
    PACKS_OF_THE_STORE = 32,   /* a pack is about this part of what is stored, */
    PACKS_OF_THE_CLUSTER = 48, /* and no more than this part of the cluster */
    ROOM_FOR_DELETIONS = 2,
};

static uint64_t room_in(const struct pack *pack)
{
    return pack->entry.size - cs_min(pack->tail.offset, pack->entry.size);
}

static bool is_fit(const struct pack *pack)
{
    return pack->volume.sound && !pack->draining;
}

struct log_room placement_room(const struct packs *packs)
{
    struct log_room room = {.floor = packs->index_bytes + packs->segment_bytes / 4};
    uint64_t largest = 0;

    foreach (const struct pack *pack, IN_POINTERS(packs->all, packs->count)) {
        largest =
            cs_max(largest, pack->entry.row_set && !pack->entry.closed ? pack->entry.size : pack->entry.live);
        room.open_count += pack_is_open_log(pack);
        room.free += pack_is_open_log(pack) && is_fit(pack) ? room_in(pack) : 0;
    }
    /* A piece lies in one pack, so the last segment of each may be of no use. */
    room.for_compaction = room.floor + packs->index_bytes + largest + room.open_count * packs->segment_bytes;
    room.reserve = room.for_compaction + ROOM_FOR_DELETIONS * packs->segment_bytes;
    room.needed = room.reserve - (packs_room_is_short(packs) ? 0 : largest);
    return room;
}

bool placement_is_full(const struct packs *packs)
{
    struct log_room room = placement_room(packs);

    return packs->full || (packs->refused_ms && room.free < room.needed + packs->segment_bytes);
}

uint64_t placement_pack_size(const struct packs *packs, uint64_t segments)
{
    uint64_t stored = 0;

    foreach (const struct pack *pack, IN_POINTERS(packs->all, packs->count))
        stored += pack->entry.live;
    stored /= packs->segment_bytes;
    segments = cs_max(segments, cs_max(cs_min(stored / 2, DOUBLING_ENDS), stored / PACKS_OF_THE_STORE));
    segments = cs_min(segments, packs->power.capacity_bytes / PACKS_OF_THE_CLUSTER / packs->segment_bytes);
    return cs_max(cs_min(segments, PACK_MOST), PACK_LEAST) * packs->segment_bytes;
}

/* Choosing. All of this is called with the lock. */

/* Lower is better. */
static size_t rank_of(const struct packs *packs, const struct pack *pack, uint64_t last)
{
    return 2 * ((is_fit(pack) ? 0 : WRITE_SET_MAX + 1) + packs_count_asleep(packs, &pack->volume.disks)) +
           (pack->number != last);
}

static struct pack *find_best(const struct packs *packs, uint64_t last, uint64_t least, bool after_pause)
{
    struct pack *best = packs_find(packs, last);

    if (best && !after_pause && pack_is_open_log(best) && is_fit(best) && room_in(best) >= least)
        return best;
    best = NULL;
    foreach (struct pack *pack, IN_POINTERS(packs->all, packs->count))
        if (pack_is_open_log(pack) && room_in(pack) >= least &&
            (!best || rank_of(packs, pack, last) < rank_of(packs, best, last)))
            best = pack;
    return best;
}

/* Each open pack has a tail that the next owner must read. */
static void close_others(struct packs *packs, const struct pack *best, uint64_t least)
{
    struct log_room room = placement_room(packs);

    foreach (struct pack *pack, IN_POINTERS(packs->all, packs->count)) {
        if (pack == best || !pack_is_open_log(pack))
            continue;
        if ((room_in(pack) < least && room_in(pack) < 2 * packs->segment_bytes) ||
            (!is_fit(pack) && is_fit(best) && room.free >= room.needed))
            pack_close(pack);
    }
}

/* A new pack, and the data disks that it should lie on. */
struct wish {
    uint64_t size; /* 0 if none is wanted */
    uint64_t least;
    uint64_t *disks;
    size_t disk_count;
    bool is_needed; /* other disks will do */
};

static void wish_clear(struct wish *wish)
{
    free(wish->disks);
}

/* Finds the spinning data disks on which a write would wake the fewest others, and returns how many. */
static size_t find_spinning_disks(const struct packs *packs, struct wish *wish)
{
    size_t fewest = WRITE_SET_MAX;

    foreach (const struct write_set *set, IN_ARRAY(packs->write_sets, packs->write_set_count))
        if (!packs_disk_is_asleep(packs, set->disks[0]))
            fewest = cs_min(fewest, packs_count_asleep(packs, set));
    foreach (const struct write_set *set, IN_ARRAY(packs->write_sets, packs->write_set_count))
        if (!packs_disk_is_asleep(packs, set->disks[0]) && packs_count_asleep(packs, set) == fewest)
            *CS_APPEND(wish->disks, wish->disk_count) = set->disks[0];
    return fewest;
}

static void make_wish(const struct packs *packs, const struct pack *best,
                      const struct placement_request *request, bool may_move, struct wish *wish)
{
    struct log_room room = placement_room(packs);
    uint64_t segment = packs->segment_bytes;

    if (packs_were_just_refused(packs))
        return;
    wish->least = cs_round_up(cs_max(request->least + FIRST_COMMIT_AT, 2 * segment), segment);
    wish->is_needed =
        !best || room.free < (request->fills_reserve ? room.reserve : room.needed) + request->wanted;
    if (wish->is_needed) {
        uint64_t lack = cs_max(room.reserve + request->wanted, room.free) - room.free + 2 * segment;

        wish->size = cs_max(placement_pack_size(packs, cs_divide_up(lack, segment)), wish->least);
        find_spinning_disks(packs, wish);
        /* That one is about to be woken anyway. */
        if (wish->disk_count == 0 && best)
            *CS_APPEND(wish->disks, wish->disk_count) = best->volume.disks.disks[0];
    } else if (may_move && room.open_count < OPEN_LOG_PACKS_MAX && !packs_room_is_short(packs) &&
               2 * find_spinning_disks(packs, wish) < packs_count_asleep(packs, &best->volume.disks)) {
        /* Not for less than half: the Master may have to form a group for it, which wakes all its members. */
        wish->size = wish->least =
            cs_max(request->after_pause ? PACK_LEAST * segment : placement_pack_size(packs, 0), wish->least);
    }
}

/* Making packs */

static int create_as(struct packs *packs, uint64_t size, const uint64_t *disks, size_t count,
                     struct cs_error *error)
{
    struct pack_volume volume = {.size = size};
    uint64_t number = packs_take_numbers(packs, 1);

    pack_name_format(number, false, volume.name);
    if (packs->backend->ops->create(packs->backend, &volume, disks, count, error) < 0) {
        packs_note_failure(packs, number, 1, error);
        return -1;
    }
    packs_add(packs, &volume, 0);
    return 0;
}

static int create(struct packs *packs, const struct wish *wish, struct cs_error *error)
{
    if (wish->disk_count > 0) {
        if (create_as(packs, wish->size, wish->disks, wish->disk_count, error) == 0)
            return 0;
        if (!wish->is_needed || error->code == CS_UNAVAILABLE)
            return -1;
    }
    for (uint64_t size = wish->size;;
         size = cs_max(cs_round_up(size / 2, packs->segment_bytes), wish->least)) {
        if (create_as(packs, size, NULL, 0, error) == 0)
            return 0;
        if (error->code != CS_FULL || size == wish->least)
            return -1;
    }
}

static void plan(struct packs *packs, uint64_t last, const struct placement_request *request, bool may_move,
                 struct wish *wish)
{
    CS_LOCKED(&packs->lock);
    const struct pack *best = find_best(packs, last, request->least, request->after_pause);

    /* When a pack is used up, the next may lie on a disk that sleeps. */
    make_wish(packs, best, request, may_move && best && (request->after_pause || best->number != last), wish);
}

/* `refusal` says why the last pack that was needed could not be made, if that was so. */
static int conclude(struct packs *packs, struct placement *placement, const struct placement_request *request,
                    const struct cs_error *refusal, struct cs_error *error)
{
    CS_LOCKED(&packs->lock);
    struct pack *best = find_best(packs, placement->pack, request->least, request->after_pause);

    if (best)
        close_others(packs, best, request->least);
    placement->room = placement_room(packs);

    bool lacks = !best || placement->room.free < placement->room.needed + request->wanted;

    if (refusal->code == CS_FULL)
        packs->refused_ms = cs_now_ms();
    packs->full = lacks && (packs_were_just_refused(packs) || (packs->full && refusal->code == CS_OK));
    if (!best && refusal->code != CS_OK && refusal->code != CS_FULL) {
        *error = *refusal;
        return cs_wrap(error, "cannot make a pack");
    }
    if (!best)
        return cs_fail(error, CS_FULL, "the cluster is full");
    if (!is_fit(best))
        placement->room.free += room_in(best);
    /* The reserve is for a full cluster, and not for a Master that fails to answer or is yet to be asked. */
    if (!packs->full && lacks)
        placement->room.needed = placement->room.floor;
    placement->is_full = packs->full;
    placement->volume = best->volume;
    placement->pack = best->number;
    placement->offset = best->tail.offset;
    placement->left = room_in(best);
    return 0;
}

int placement_choose(struct packs *packs, struct placement *placement,
                     const struct placement_request *request, struct cs_error *error)
{
    struct cs_error refusal = {0};

    if (request->after_pause) {
        packs_refresh_power(packs, packs->backend->second_ms / 10);
        packs_refresh_volumes(packs, (int64_t)10 * packs->backend->second_ms);
    }
    for (bool may_move = true;; may_move = false) {
        CS_AUTO(wish) wish = {0};
        struct cs_error failure;

        plan(packs, placement->pack, request, may_move, &wish);
        if (wish.size == 0)
            break;
        if (create(packs, &wish, &failure) < 0) {
            if (wish.is_needed)
                refusal = failure;
            break;
        }
    }
    return conclude(packs, placement, request, &refusal, error);
}
