#include "gateway/storage/upkeep/compactor.h"

#include <inttypes.h>
#include <malloc.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "gateway/storage/traffic/placement.h"
#include "gateway/storage/upkeep/checkpoint.h"
#include "gateway/storage/upkeep/compaction_plan.h"
#include "gateway/storage/upkeep/key_rotation.h"
#include "gateway/storage/upkeep/pack_deletion.h"

enum {
    MOVE_PIECES = 4096, /* in one change */
    MOVE_SEGMENTS = 3,
    GAP_BYTES = 1 << 20,   /* that is read over rather than sought over */
    GIVE_WAY_SECONDS = 60, /* for which puts can put compaction off */
    DAMAGE_SECONDS = 3600,
    SURVEY_SECONDS = 30,
    NEARLY_FULL_SEGMENTS = 8, /* that may be on their way to the log */
};

struct compactor {
    struct upkeep *upkeep;
    struct staging *staging;
    struct periodic thread;

    /* The thread's own. */
    uint64_t measured_at; /* the commit at which the index was last measured */
    int64_t put_off_since_ms;
    int64_t checkpoint_after_ms;
    uint64_t trimmed_at; /* the traffic at which memory was last given back */
    uint64_t traffic;
    uint64_t live_bytes; /* these two show whether objects have changed */
    int64_t last_put_ms;
    struct key_rotation rotation;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t rested;
    uint64_t rounds;    /* that have begun */
    uint64_t last_idle; /* the last of them that could give nothing back */
};

/* Moving pieces */

struct move {
    struct upkeep *upkeep;
    struct slice_list pieces;
    struct staged *copies; /* these two have the same pieces, in the same order */
    struct delivery *delivery;
};

static void move_clear(struct move *move)
{
    for (size_t i = 0; move->copies && i < move->pieces.count; i++)
        staged_clear(&move->copies[i]);
    free(move->copies);
    slice_list_clear(&move->pieces);
    delivery_drop(move->delivery);
}

/* Those that lie close together, from `*next` on, with one read. */
static int copy_run(struct move *move, size_t *next, struct object_error *error)
{
    struct upkeep *upkeep = move->upkeep;
    const struct piece *first = &move->pieces.items[*next].piece;
    struct cs_range range = {first->offset, first->size};
    size_t end = *next + 1;

    for (; end < move->pieces.count; end++) {
        const struct piece *piece = &move->pieces.items[end].piece;

        if (piece->offset > range.offset + range.length + GAP_BYTES ||
            piece->offset + piece->size > range.offset + upkeep->packs->segment_bytes)
            break;
        range.length = cs_max(range.length, piece->offset + piece->size - range.offset);
    }

    struct fetch *fetch = fetcher_start(upkeep->fetcher, first->pack, range);
    const uint8_t *bytes = fetcher_await(upkeep->fetcher, fetch, upkeep_deadline(upkeep), error);
    int result = bytes ? 0 : -1;

    for (; result == 0 && *next < end; ++*next) {
        const struct piece *piece = &move->pieces.items[*next].piece;
        struct staged *copy = &move->copies[*next];

        *copy = staged_copy(bytes + (piece->offset - range.offset), piece->size);
        if (!piece_verify(piece, 0, copy->bytes, copy->size))
            result = refuse(error, REFUSED_DAMAGED, "a piece fails its checksum");
    }
    fetcher_drop(upkeep->fetcher, fetch);
    return result;
}

static int record_moves(struct transaction *transaction, void *context, struct object_error *error)
{
    const struct move *move = context;

    (void)error;
    for (size_t i = 0; i < move->pieces.count; i++) {
        const struct piece *copy = &move->delivery->slices.items[i].piece;

        piece_move(transaction, &move->pieces.items[i], copy->pack, copy->offset);
    }
    return 0;
}

static int find_pieces(struct move *move, uint64_t pack, uint64_t offset, struct object_error *error)
{
    CS_AUTO(transaction) transaction = {.view = index_read(move->upkeep->index)};

    pieces_of_pack(transaction.view, pack, offset, MOVE_PIECES,
                   MOVE_SEGMENTS * move->upkeep->packs->segment_bytes, &move->pieces);
    return transaction_check(&transaction, 0, error);
}

/* Returns how many pieces it has moved, from `*offset` on. */
static int move_some(struct upkeep *upkeep, uint64_t pack, uint64_t *offset, struct object_error *error)
{
    CS_AUTO(move) move = {.upkeep = upkeep, .delivery = delivery_new(upkeep->packs)};
    struct change change = {
        .claim = CLAIM_FREES, .decide = record_moves, .context = &move, .delivery = move.delivery};

    if (find_pieces(&move, pack, *offset, error) < 0)
        return -1;
    if (move.pieces.count == 0)
        return 0;
    move.copies = cs_alloc(move.pieces.count, sizeof *move.copies);
    for (size_t next = 0; next < move.pieces.count;)
        if (copy_run(&move, &next, error) < 0)
            return -1;
    /* Together, since a commit for each would leave as much garbage as the move is to collect. */
    if (committer_add_pieces(upkeep->committer, move.delivery, move.copies, move.pieces.count, CLAIM_FREES,
                             upkeep_deadline(upkeep), error) < 0 ||
        committer_change(upkeep->committer, &change, upkeep_deadline(upkeep), error) < 0)
        return -1;
    foreach (const struct slice *slice, IN_ARRAY(move.pieces.items, move.pieces.count)) {
        upkeep->compacted_bytes += slice->piece.size;
        *offset = slice->piece.offset + 1;
    }
    return (int)move.pieces.count;
}

/* Returns whether it has moved anything. */
static bool empty_pack(struct upkeep *upkeep, uint64_t pack)
{
    struct object_error error;
    uint64_t offset = 0;
    int moved = 1;

    while (moved > 0 && upkeep_may_touch(upkeep, pack))
        moved = move_some(upkeep, pack, &offset, &error);
    /* Room may come with the next pack that is deleted, and puts are waiting for that. */
    if (moved < 0 && !upkeep->stopping && error.refusal != REFUSED_FULL) {
        cs_log("cannot compact pack %" PRIu64 ": %s", pack, error.cause.message);
        upkeep_leave_alone(upkeep, pack, error.refusal == REFUSED_DAMAGED ? DAMAGE_SECONDS : LEAVE_SECONDS);
    }
    return offset > 0;
}

/* Closing a log pack */

static int change_nothing(struct transaction *transaction, void *context, struct object_error *error)
{
    (void)transaction;
    (void)context;
    (void)error;
    return 0;
}

/* The committer does that before each batch. */
static void reconsider_room(struct upkeep *upkeep)
{
    struct change change = {.claim = CLAIM_UPKEEP, .decide = change_nothing};
    struct object_error left_to_the_next_commit;

    committer_change(upkeep->committer, &change, upkeep_deadline(upkeep), &left_to_the_next_commit);
}

/* Returns whether it is closed. */
static bool set_draining(struct packs *packs, uint64_t number, bool draining)
{
    CS_LOCKED(&packs->lock);
    struct pack *pack = packs_find(packs, number);

    pack->draining = draining;
    return pack->entry.closed;
}

static bool drain(struct upkeep *upkeep, uint64_t number)
{
    set_draining(upkeep->packs, number, true);
    reconsider_room(upkeep);
    if (set_draining(upkeep->packs, number, false))
        return true;
    upkeep_leave_alone(upkeep, number, LEAVE_SECONDS / 6);
    reconsider_room(upkeep);
    return false;
}

/* Rounds */

/* A stream makes a commit only every few seconds. */
static bool has_stream(struct packs *packs)
{
    CS_LOCKED(&packs->lock);

    foreach (const struct pack *pack, IN_POINTERS(packs->all, packs->count))
        if (pack->streaming)
            return true;
    return false;
}

static bool gives_way(struct compactor *compactor)
{
    struct upkeep *upkeep = compactor->upkeep;
    int64_t now_ms = cs_now_ms();

    if (now_ms - committer_figures(upkeep->committer).last_put_ms >= upkeep->second_ms &&
        !has_stream(upkeep->packs)) {
        compactor->put_off_since_ms = 0;
        return false;
    }
    if (compactor->put_off_since_ms == 0)
        compactor->put_off_since_ms = now_ms;
    return now_ms - compactor->put_off_since_ms < GIVE_WAY_SECONDS * upkeep->second_ms;
}

static void note_changes_of_objects(struct compactor *compactor)
{
    int64_t last_put_ms = committer_figures(compactor->upkeep->committer).last_put_ms;
    struct packs *packs = compactor->upkeep->packs;
    CS_LOCKED(&packs->lock);
    uint64_t live_bytes = 0;

    foreach (const struct pack *pack, IN_POINTERS(packs->all, packs->count))
        live_bytes += pack->entry.live;
    if (live_bytes != compactor->live_bytes || last_put_ms != compactor->last_put_ms)
        packs->last_of_clients = packs->last_number;
    compactor->live_bytes = live_bytes;
    compactor->last_put_ms = last_put_ms;
}

/* Returns whether it got anywhere. */
static bool compact(struct compactor *compactor)
{
    struct upkeep *upkeep = compactor->upkeep;
    CS_AUTO(compaction_plan) plan = {0};
    bool progressed = false;

    note_changes_of_objects(compactor);
    compaction_plan_make(upkeep->packs, &plan);
    if (!plan.has_garbage && !plan.lacks_reserve) {
        compactor->put_off_since_ms = 0;
        return false;
    }
    if (!plan.is_urgent && gives_way(compactor))
        return false;
    packs_refresh_power(upkeep->packs, upkeep->second_ms / 10);
    if (plan.lacks_reserve && packs_log_is_awake(upkeep->packs))
        reconsider_room(upkeep);
    compaction_plan_clear(&plan);
    compaction_plan_make(upkeep->packs, &plan);

    /* Moves and checkpoints use up the last room, so what can be had without them comes first. */
    bool deleted = plan.is_urgent && delete_packs(upkeep, &plan, false);

    for (size_t i = 0; !deleted && i < plan.victim_count; i++)
        progressed |= empty_pack(upkeep, plan.victims[i]);
    if (deleted || delete_packs(upkeep, &plan, true)) {
        progressed = true;
        if (plan.is_urgent)
            reconsider_room(upkeep);
    }
    return progressed ||
           (plan.drained && upkeep_may_touch(upkeep, plan.drained) && drain(upkeep, plan.drained));
}

static void checkpoint_if_due(struct compactor *compactor)
{
    struct upkeep *upkeep = compactor->upkeep;
    struct cs_error error;

    if (cs_now_ms() < compactor->checkpoint_after_ms || !checkpoint_is_due(upkeep->packs))
        return;
    packs_refresh_power(upkeep->packs, upkeep->second_ms / 10);
    if (packs_log_is_awake(upkeep->packs) && checkpoint_write(upkeep, &error) < 0 && !upkeep->stopping) {
        cs_log("%s", error.message);
        compactor->checkpoint_after_ms = cs_now_ms() + LEAVE_SECONDS * upkeep->second_ms;
    }
}

static void measure_index(struct upkeep *upkeep)
{
    SCOPED_VIEW struct view *view = index_read(upkeep->index);
    uint64_t size = view_size(view);
    CS_LOCKED(&upkeep->packs->lock);

    upkeep->packs->index_bytes = size ? size : upkeep->packs->index_bytes;
}

/* Keeps what is known of the cluster fresh while there is traffic, and gives memory back when there is none.
 */
static void take_stock(struct compactor *compactor)
{
    struct upkeep *upkeep = compactor->upkeep;
    struct fetcher_figures reads = fetcher_figures(upkeep->fetcher);
    uint64_t commits = committer_figures(upkeep->committer).commits;
    bool is_busy = commits + reads.read_bytes != compactor->traffic || reads.waiting > 0;

    compactor->traffic = commits + reads.read_bytes;
    if (commits != compactor->measured_at)
        measure_index(upkeep);
    compactor->measured_at = commits;
    packs_refresh_power(upkeep->packs, (is_busy ? 2 : SURVEY_SECONDS) * upkeep->second_ms);
    packs_refresh_volumes(upkeep->packs, (is_busy ? 1 : 4) * upkeep->second_ms * SURVEY_SECONDS);
    if (!is_busy && compactor->trimmed_at != compactor->traffic) {
        compactor->trimmed_at = compactor->traffic;
        staging_trim(compactor->staging);
        malloc_trim(0);
    }
}

static uint64_t begin_round(struct compactor *compactor)
{
    CS_LOCKED(&compactor->lock);

    return ++compactor->rounds;
}

static void end_round(struct compactor *compactor, uint64_t round, bool progressed)
{
    CS_LOCKED(&compactor->lock);

    if (!progressed)
        compactor->last_idle = round;
    pthread_cond_broadcast(&compactor->rested);
}

static void *run(void *argument)
{
    struct compactor *compactor = argument;
    bool progressed = false;

    while (periodic_rest(&compactor->thread, progressed ? 0 : compactor->upkeep->second_ms)) {
        uint64_t round = begin_round(compactor);

        take_stock(compactor);
        key_rotation_tend(&compactor->rotation, compactor->upkeep);
        checkpoint_if_due(compactor);
        progressed = compact(compactor);
        end_round(compactor, round, progressed);
    }
    end_round(compactor, UINT64_MAX, false);
    return NULL;
}

/* Puts on a full cluster */

static bool is_full(struct packs *packs, bool for_sure)
{
    CS_LOCKED(&packs->lock);

    return packs->full && (!for_sure || packs_were_just_refused(packs));
}

static bool is_nearly_full(struct packs *packs)
{
    CS_LOCKED(&packs->lock);

    if (packs->full || !packs_room_is_short(packs))
        return packs->full;

    struct log_room room = placement_room(packs);

    return packs->power.free_bytes < placement_pack_size(packs, 0) &&
           room.free < room.reserve + NEARLY_FULL_SEGMENTS * packs->segment_bytes;
}

/* Until there is room, or a round that began after the call could give none back. Returns false if the time
 * is up before that. */
static bool await_compaction(struct compactor *compactor, int64_t deadline_ms)
{
    CS_LOCKED(&compactor->lock);
    uint64_t round = compactor->rounds;

    wakeup_signal(&compactor->thread.wakeup);
    while (compactor->last_idle <= round && is_nearly_full(compactor->upkeep->packs))
        if (!cs_wait_until(&compactor->rested, &compactor->lock, deadline_ms))
            return false;
    return true;
}

int compactor_await_room(struct compactor *compactor, int64_t deadline_ms, struct object_error *error)
{
    struct packs *packs = compactor->upkeep->packs;

    if (!is_nearly_full(packs))
        return 0;
    if (!await_compaction(compactor, deadline_ms))
        return refuse(error, REFUSED_SLOW_DOWN, "the cluster is full, and compaction is making room");
    if (is_full(packs, false) && !is_full(packs, true))
        reconsider_room(compactor->upkeep);
    return is_full(packs, false) ? refuse(error, REFUSED_FULL, "the cluster is full") : 0;
}

/* Its life */

struct compactor *compactor_start(struct upkeep *upkeep, struct staging *staging, struct cs_error *error)
{
    struct compactor *compactor = cs_alloc(1, sizeof *compactor);

    compactor->upkeep = upkeep;
    compactor->staging = staging;
    pthread_mutex_init(&compactor->lock, NULL);
    pthread_cond_init(&compactor->rested, NULL);
    if (periodic_start(&compactor->thread, run, compactor, error) == 0)
        return compactor;
    free(compactor);
    return NULL;
}

void compactor_stop(struct compactor *compactor)
{
    periodic_stop(&compactor->thread);
}

void compactor_free(struct compactor *compactor)
{
    free(compactor);
}
