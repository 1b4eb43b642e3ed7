/* A member's sessions, and the requests that change its state. */
#include "endpoint/group/member/member.h"

#include "common/base/memory.h"
#include "endpoint/group/member/delta_log.h"
#include "endpoint/group/member/prepared.h"
#include "endpoint/group/member/private.h"

void member_init(struct member *member, struct group_env *env, struct disk *disk, const struct place *place)
{
    *member = (struct member){.env = env, .disk = disk_share(disk), .place = *place};
    pthread_mutex_init(&member->work_lock, NULL);
    pthread_mutex_init(&member->lock, NULL);
}

void member_clear(struct member *member)
{
    prepared_drop_before(member, UINT64_MAX);
    freed_map_clear(&member->freed);
    ledger_clear(&member->ledger);
    disk_drop(member->disk);
}

void member_fence(struct member *member, uint64_t epoch)
{
    CS_LOCKED(&member->lock);

    if (epoch > member->epoch) {
        member->epoch = epoch;
        member->session = 0;
    }
}

void member_retire(struct member *member)
{
    member_fence(member, UINT64_MAX);

    CS_LOCKED(&member->work_lock);
}

static uint64_t present_session(struct member *member, const struct disk_hold *hold)
{
    CS_LOCKED(&member->lock);

    return member->opening == hold->opening ? member->session : 0;
}

static int open_session(struct member *member, const struct disk_hold *hold, const struct request *request,
                        struct reply *reply, struct cs_error *error)
{
    CS_LOCKED(&member->lock);

    if (member->epoch == UINT64_MAX || request->start != member->place.start)
        return cs_fail(error, CS_UNAVAILABLE, "disk %s has another place in the group", member->disk->name);
    if (request->epoch < member->epoch)
        return cs_fail(error, CS_DENIED, "disk %s serves a later coordinator", member->disk->name);
    member->epoch = request->epoch;
    member->opening = hold->opening;
    reply->join.session = member->session = env_unique(member->env);
    return 0;
}

static int join(struct member *member, const struct disk_hold *hold, const struct request *request,
                struct reply *reply, struct cs_error *error)
{
    const struct ledger *ledger = &member->ledger;

    if (open_session(member, hold, request, reply, error) < 0 ||
        ledger_load(&member->ledger, hold->store, &member->place, error) < 0)
        return -1;
    member->last_number = 0;
    prepared_drop_before(member, UINT64_MAX);
    member_load_freed(member, hold->store);
    reply->join.version = PROTOCOL_VERSION;
    reply->join.freed_slots = member->freed.slots;
    reply->join.rows = ledger->rows;
    reply->join.admission = ledger->state.admission;
    reply->join.view = ledger->state.view;
    reply->join.applied = ledger->state.applied;
    for (unsigned slot = 0; slot < GROUP_SLOTS_MAX; slot++)
        reply->join.oldest.at[slot] = reply->join.applied.at[slot] + 1;
    for (size_t i = ledger->count; i-- > 0;) {
        const struct delta *delta = &ledger->deltas[i];

        if (delta->sequence + 1 == reply->join.oldest.at[delta->slot])
            reply->join.oldest.at[delta->slot]--;
        reply->join.logged_bytes += pieces_bytes(&delta->pieces);
    }
    return 0;
}

static void erase(struct edits *edits, struct store *store, const struct place *place)
{
    uint64_t segments = place->segments + place->log_segments;

    ledger_forget(edits, store, &place->group);
    ledger_evict(edits, store, place->start, segments);
    edits_add(edits, STORE_DISCARD, place->start * CS_SEGMENT_BYTES, segments * CS_SEGMENT_BYTES, NULL);
}

/* What the region holds is kept if it was this member's, since much of it may still be right. */
static void start_afresh(struct member *member, struct store *store, struct edits *edits)
{
    const struct place *place = &member->place;

    if (!member->ledger.exists) {
        erase(edits, store, place);
        return;
    }
    ledger_forget(edits, store, &place->group);
    edits_add(edits, STORE_DISCARD, log_start(place), place->log_segments * CS_SEGMENT_BYTES, NULL);
}

static int change_state(struct member *member, struct store *store, const struct request *request,
                        struct reply *reply, struct cs_error *error)
{
    struct member_state state = member->ledger.state;
    CS_AUTO(edits) edits = {0};

    if (request->op == OP_FORM && member->ledger.exists)
        return 0;
    if (request->op == OP_FORM || request->op == OP_RESET) {
        start_afresh(member, store, &edits);
        state = (struct member_state){.admission = request->op == OP_FORM ? FIRST_ADMISSION : 0};
    } else if (request->op == OP_ADMIT) {
        state.admission = request->admit.admission;
        state.applied = request->admit.applied;
        state.history = (struct write_history){.base = state.applied};
        if (request->admit.released)
            state.history.released = state.applied;
        if (!freed_map_import(&edits, &member->place, request->admit.freed_map,
                              request->admit.freed_map_size))
            return cs_fail(error, CS_INVALID, "the map of freed segments is malformed");
        if (edits.count > 0 && allow_freed_segments(store, error) < 0)
            return -1;
    } else {
        state.view = request->record.view;
        ledger_put_record(&edits, &member->place, request->record.json, request->record.size);
    }
    if (request->op == OP_RESET && request->reset.size <= PROGRESS_BYTES_MAX) {
        state.history.progress_size = request->reset.size;
        cs_put_bytes(&(struct cs_writer){state.history.progress, PROGRESS_BYTES_MAX}, request->reset.progress,
                     request->reset.size);
    }
    ledger_put_state(&edits, &member->place, &state);
    if (marks_stamp(&member->disk->marks, store, error) < 0 || edits_commit(&edits, store, error) < 0)
        return -1;
    member_load_freed(member, store);
    reply->changed.commit = next_commit(store);
    reply->changed.freed_slots = member->freed.slots;
    return ledger_load(&member->ledger, store, &member->place, error);
}

static int tell_history(const struct member *member, struct store *store, struct reply *reply)
{
    const struct member_state *state = &member->ledger.state;
    uint8_t bytes[WRITE_HISTORY_BYTES_MAX];
    struct cs_writer writer = {bytes, sizeof bytes};

    write_history_put(&writer, &state->history);
    memcpy(reply_room(reply, sizeof bytes - writer.left), bytes, sizeof bytes - writer.left);
    reply->history = (struct history_reply){state->admission, state->applied, next_commit(store)};
    return 0;
}

static bool is_its_slot(const struct place *place, uint64_t slot)
{
    return place->is_parity ? slot < GROUP_SLOTS_MAX : slot == place->number;
}

static bool change_suits(const struct place *place, enum op op, const struct change_request *change)
{
    const struct segment_change *whole = &change->whole;

    return pieces_fit(&change->pieces, region_bytes(place)) &&
           (change->bytes || change->pieces.count == 0 || op == OP_LOSE || change->unknown) &&
           (op > OP_PATCH || is_its_slot(place, change->slot)) &&
           whole->action <= (place->is_parity ? SEGMENTS_RECLAIM : SEGMENTS_DROP) &&
           (whole->action == SEGMENTS_UNCHANGED || change->pieces.count == 0) &&
           range_is_within(&whole->segments, place->segments);
}

static bool prepare_suits(const struct place *place, const struct prepare_request *request)
{
    const struct pieces *pieces = &request->pieces;

    for (size_t i = 1; i < pieces->count; i++)
        if (pieces->items[i].offset < pieces->items[i - 1].offset + pieces->items[i - 1].length ||
            pieces->items[i].offset / CS_SEGMENT_BYTES != pieces->items[0].offset / CS_SEGMENT_BYTES)
            return false;
    return pieces->count > 0 && pieces_fit(pieces, region_bytes(place)) && request->bytes &&
           is_its_slot(place, request->slot) &&
           (request->kind == PREPARED_DELTA || (request->kind == PREPARED_BYTES && !place->is_parity) ||
            (request->kind == PREPARED_ROW && pieces_bytes(pieces) == CS_SEGMENT_BYTES));
}

static bool rows_suit(const struct place *place, const struct rows *rows)
{
    return place->is_parity && rows->slots != 0 && rows->slots >> GROUP_SLOTS_MAX == 0 && rows->drops <= 1 &&
           rows->segments.length > 0 && range_is_within(&rows->segments, place->segments) &&
           (rows->drops || rows->segments.length <= COMMIT_UPDATES_MAX);
}

static bool suits(const struct place *place, const struct request *request)
{
    switch (request->op) {
    case OP_READ:
        return pieces_fit(&request->read.pieces, region_bytes(place)) &&
               (!request->read.as_volume || request->read.pieces.count == 1);
    case OP_FREED:
        return range_is_within(&request->freed.segments, place->segments);
    case OP_PREPARE:
        return prepare_suits(place, &request->prepare);
    case OP_PARK:
    case OP_PEEK:
        return request->park.pieces.count == 1 && pieces_fit(&request->park.pieces, region_bytes(place));
    case OP_COMMIT:
        return request->commit.list.count <= COMMIT_UPDATES_MAX;
    case OP_ADD_ROWS:
    case OP_UNDO_ROWS:
        return rows_suit(place, &request->rows.list.rows);
    default:
        return !op_carries_change(request->op) || change_suits(place, request->op, &request->change);
    }
}

static int session_ended(const struct member *member, struct cs_error *error)
{
    return cs_fail(error, CS_STALE, "the session with disk %s has ended", member->disk->name);
}

static int serve_exclusively(struct member *member, const struct disk_hold *hold,
                             const struct request *request, struct reply *reply, struct cs_error *error)
{
    CS_LOCKED(&member->work_lock);

    if (request->op == OP_JOIN)
        return join(member, hold, request, reply, error);
    if (request->session == 0 || request->session != present_session(member, hold))
        return session_ended(member, error);
    if (request->op < OP_FETCH)
        return member_query(member, hold->store, request, reply, error);
    if (request->op == OP_FETCH)
        return member_fetch(member, hold->store, &request->fetch, reply, error);
    if (request->op == OP_HISTORY)
        return tell_history(member, hold->store, reply);
    if (request->op == OP_FREED_MAP) {
        freed_map_export(&member->freed, reply);
        return 0;
    }
    if (request->number <= member->last_number)
        return cs_fail(error, CS_STALE, "disk %s has had that request already", member->disk->name);
    member->last_number = request->number;
    if (!member->ledger.exists && request->op != OP_FORM && request->op != OP_RESET)
        return cs_fail(error, CS_INVALID, "disk %s is not yet a member", member->disk->name);
    if (request->op == OP_KEEP_RECORD && request->record.if_awake && member->disk->asleep)
        return cs_fail(error, CS_BUSY, "disk %s is asleep", member->disk->name);
    if (request->op >= OP_OPEN_BATCH && request->op <= OP_UNPARK)
        return member_serve_parked(member, hold->store, request, reply, error);
    if (request->op < OP_COMMIT)
        return change_state(member, hold->store, request, reply, error);
    return member_change(member, hold->store, request, reply, error);
}

static int serve(struct member *member, const struct request *request, struct reply *reply,
                 struct cs_error *error)
{
    CS_AUTO(disk_hold) hold = disk_hold(member->disk, ANY_OPENING, error);

    if (!hold.store || store_usable(hold.store, error) < 0)
        return -1;
    if (!suits(&member->place, request))
        return cs_fail(error, CS_INVALID, "the request does not suit the member on disk %s",
                       member->disk->name);
    if (request->op == OP_WAKE)
        disk_wake(member->disk, request->urgency);
    if (request->op == OP_PING || request->op == OP_WAKE) {
        reply->ping.session = present_session(member, &hold);
        reply->ping.waiters = disk_has_waiters(member->disk);
        return 0;
    }
    if (request->op == OP_JOIN || request->op >= OP_FETCH ||
        (request->op == OP_TREE && request->tree.with_changes))
        return serve_exclusively(member, &hold, request, reply, error);
    if (request->session == 0 || request->session != present_session(member, &hold))
        return session_ended(member, error);
    return (request->op == OP_PREPARE ? member_prepare : member_query)(member, hold.store, request, reply,
                                                                       error);
}

int member_serve(struct member *member, const struct request *request, struct reply *reply,
                 struct cs_error *error)
{
    CS_AUTO(disk_use) use = {.reason = {request->urgency, request->group, request->companions}};

    disk_use_begin(&use, member->disk);
    if (serve(member, request, reply, error) < 0) {
        disk_explain(member->disk, error);
        return -1;
    }
    reply->asleep = member->disk->asleep;
    return 0;
}

bool member_is_on(struct disk *disk, const struct place *place)
{
    CS_AUTO(disk_hold) hold = disk_hold(disk, ANY_OPENING, CS_IGNORED);
    CS_AUTO(ledger) ledger = {0};

    return hold.store && ledger_load(&ledger, hold.store, place, CS_IGNORED) == 0 && ledger.exists;
}

int member_release(struct disk *disk, const struct place *place, struct cs_error *error)
{
    CS_AUTO(disk_hold) hold = disk_hold(disk, ANY_OPENING, error);
    CS_AUTO(ledger) ledger = {0};
    CS_AUTO(edits) edits = {0};

    if (!hold.store)
        return 0;
    if (ledger_load(&ledger, hold.store, place, error) < 0)
        return -1;
    if (!ledger.exists)
        return 0;
    erase(&edits, hold.store, place);
    return marks_stamp(&disk->marks, hold.store, error) < 0 ? -1 : edits_commit(&edits, hold.store, error);
}
