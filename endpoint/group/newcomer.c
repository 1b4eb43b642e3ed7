/* Moving a member to another disk, or adding a slot, with no loss of redundancy on the way.
 *
 * The member stays in service while the blocks whose signatures differ are copied to the newcomer, and each
 * segment that changes is looked at again. When none is left, the same turn admits the newcomer and has the
 * Master store it in the member's place. No write is made until it is known whether that has landed.
 *
 * A new slot is empty, so it satisfies the code as it is. */
#include "common/memory.h"
#include "endpoint/group/coordinator_private.h"

static bool adds_slot(const struct coordinator *coordinator)
{
    return coordinator->record.succeeds == GROUP_NEW_SLOT;
}

bool can_welcome(const struct coordinator *coordinator)
{
    const struct group_record *record = &coordinator->record;

    return group_has_newcomer(record) && !record->forming && !coordinator->retired &&
           world_now(coordinator->world) >= coordinator->move.not_before_ms &&
           (adds_slot(coordinator) || (good_members(coordinator) & member_bit(record->succeeds)));
}

void note_change(struct coordinator *coordinator, members_t members, const struct pieces *pieces)
{
    struct move *move = &coordinator->move;

    for (size_t i = 0; move->source_token && (members & member_bit(move->succeeds)) && i < pieces->count;
         i++) {
        cs_ranges_add(&move->to_copy, pieces->items[i].offset / CS_SEGMENT_BYTES, 1);
        move->pace++;
    }
}

int settle_newcomer(struct coordinator *coordinator, struct cs_error *error)
{
    bool is_known = coordinator->fenced && (coordinator->confirmed || !coordinator->move.proposed);

    if (!is_known && group_has_newcomer(&coordinator->record))
        return confirm_record(coordinator, error);
    coordinator->move.proposed = false;
    return 0;
}

/* The reply is the caller's to clear. */
static int call_newcomer(struct coordinator *coordinator, struct request request, struct reply *reply,
                         struct cs_error *error)
{
    struct move *move = &coordinator->move;
    struct call call = {.request = request};

    call.request.group = coordinator->id;
    call.request.disk = move->place.disk;
    call.request.epoch = coordinator->epoch;
    call.request.urgency = coordinator->errand.kind;
    call.request.company = coordinator->errand.company;
    call.request.token = move->token;
    call.request.number = ++move->number;
    coordinator->world->ops->exchange(coordinator->world, &call, 1);
    *reply = call.reply;
    if (reply->error.code == CS_OK)
        return 0;
    move->token = 0;
    *error = reply->error;
    if (error->code == CS_STALE || error->code == CS_NOT_FOUND || error->code == CS_DENIED)
        error->code = CS_UNAVAILABLE;
    return -1;
}

static int tell_newcomer(struct coordinator *coordinator, struct request request, struct cs_error *error)
{
    CS_AUTO(reply) reply = {0};

    return call_newcomer(coordinator, request, &reply, error);
}

static bool is_under_way(const struct coordinator *coordinator)
{
    const struct group_record *record = &coordinator->record;
    const struct move *move = &coordinator->move;

    return move->token && cs_id_equal(&move->place.disk, &record->newcomer.disk) &&
           move->place.start == record->newcomer.start && move->succeeds == record->succeeds &&
           !adds_slot(coordinator) && move->source_token == coordinator->links[move->succeeds].token;
}

static int begin(struct coordinator *coordinator, struct cs_error *error)
{
    const struct group_record *record = &coordinator->record;
    struct move *move = &coordinator->move;
    CS_AUTO(reply) reply = {0};

    *move = (struct move){.place = record->newcomer, .succeeds = record->succeeds};
    if (call_newcomer(coordinator, (struct request){.op = OP_JOIN, .range.offset = move->place.start}, &reply,
                      error) < 0)
        return -1;
    move->token = reply.token;
    if (adds_slot(coordinator))
        return tell_newcomer(coordinator, (struct request){.op = OP_FORM}, error);
    move->source_token = coordinator->links[move->succeeds].token;
    cs_ranges_add(&move->to_copy, 0, record->segments);
    return tell_newcomer(coordinator, (struct request){.op = OP_RESET}, error);
}

/* Copying */

/* Sets a bit for each node in which the two differ, or may. */
static int compare(struct coordinator *coordinator, uint64_t first_block, uint64_t span, uint64_t count,
                   uint64_t *differing, struct cs_error *error)
{
    unsigned member = coordinator->move.succeeds;
    CS_AUTO(trees) trees = {0};
    CS_AUTO(reply) copy = {0};

    if (trees_fetch(&trees, coordinator, member_bit(member), first_block, span, count, error) < 0 ||
        call_newcomer(coordinator,
                      (struct request){.op = OP_TREE, .range = {first_block, count}, .span = span}, &copy,
                      error) < 0)
        return -1;
    *differing = trees.of[member]->lost | copy.lost;
    for (uint64_t node = 0; node < count; node++)
        *differing |= (uint64_t)(trees.of[member]->signatures[node] != copy.signatures[node]) << node;
    return 0;
}

static int copy_pieces(struct coordinator *coordinator, const struct pieces *pieces, struct cs_error *error)
{
    size_t size = pieces_bytes(pieces);
    CS_FREED uint8_t *bytes = cs_alloc_aligned(size);
    struct page_set missing;

    if (gather(coordinator, coordinator->move.succeeds, pieces, bytes, &missing, error) < 0)
        return -1;
    if (!page_set_is_empty(&missing) &&
        (awaited_members(coordinator) || !is_readable(coordinator, coordinator->move.succeeds)))
        return cs_fail(error, CS_UNAVAILABLE, "a member that could repair it is away");
    if (tell_newcomer(
            coordinator,
            (struct request){.op = OP_WRITE, .pieces = *pieces, .payload = bytes, .payload_size = size},
            error) < 0)
        return -1;
    coordinator->recovered_bytes += size;
    for (size_t page = 0; page < size / PAGE_BYTES; page++)
        if (page_set_has(&missing, page) &&
            tell_newcomer(
                coordinator,
                (struct request){.op = OP_LOSE, .pieces = pieces_of(pieces_locate(pieces, page), PAGE_BYTES)},
                error) < 0)
            return -1;
    return 0;
}

static int copy_segment(struct coordinator *coordinator, uint64_t segment, struct cs_error *error)
{
    struct pieces pieces = {0}; /* every other block would take 31 */
    uint64_t differing;

    if (compare(coordinator, segment * CS_SEGMENT_BLOCKS, 1, CS_SEGMENT_BLOCKS, &differing, error) < 0)
        return -1;
    for (unsigned block = 0; block < CS_SEGMENT_BLOCKS; block++)
        if (differing >> block & 1)
            pieces_add(&pieces, key_offset(block_key(segment, block)), CS_BLOCK_BYTES);
    return pieces.count > 0 ? copy_pieces(coordinator, &pieces, error) : 0;
}

/* Goes on as far as the first segment that differs, and copies that. */
static int copy_next(struct coordinator *coordinator, struct cs_error *error)
{
    struct cs_range run = coordinator->move.to_copy.items[0];
    uint64_t differing;

    run.length = cs_min(run.length, TREE_NODES_MAX);
    if (compare(coordinator, run.offset * CS_SEGMENT_BLOCKS, CS_SEGMENT_BLOCKS, run.length, &differing,
                error) < 0)
        return -1;
    if (differing) {
        run.length = (uint64_t)__builtin_ctzll(differing) + 1;
        if (copy_segment(coordinator, run.offset + run.length - 1, error) < 0)
            return -1;
    }
    cs_ranges_remove(&coordinator->move.to_copy, run.offset, run.length);
    return 0;
}

/* Admitting */

static int propose_newcomer(struct coordinator *coordinator, uint64_t admission, struct cs_error *error)
{
    struct group_record proposal = coordinator->record;

    proposal.newcomer.admission = admission;
    coordinator->move.proposed = true;
    coordinator->move.token = coordinator->move.source_token = 0;
    return propose(coordinator, &proposal, error);
}

/* The newcomer gets no log and no parcels, so nobody may need the member's. */
static bool owes_nothing(const struct coordinator *coordinator, unsigned member)
{
    for (unsigned slot = 0; slot < coordinator->record.data; slot++)
        if ((member == slot || member >= coordinator->record.data) &&
            (coordinator->released.at[slot] < top_mark(coordinator, slot) ||
             coordinator->links[member].applied.at[slot] != top_mark(coordinator, slot)))
            return false;
    return !parking_with(coordinator, member);
}

static int hand_over(struct coordinator *coordinator, struct cs_error *error)
{
    unsigned member = coordinator->move.succeeds;
    struct request admit = {.op = OP_ADMIT,
                            .sequence = world_token(coordinator->world),
                            .vector = coordinator->links[member].applied};

    if (!is_under_way(coordinator) || !is_readable(coordinator, member) || !owes_nothing(coordinator, member))
        return cs_fail(error, CS_UNAVAILABLE, "member %u has updates that others lack", member);
    if (tell_newcomer(coordinator, admit, error) < 0 ||
        propose_newcomer(coordinator, admit.sequence, error) < 0)
        return -1;
    log_event(coordinator, "member %u has moved to another disk", member);
    return note_view(coordinator, member_bit(member), error);
}

/* A turn copies one segment more than writers have changed since the last, so it ends under any load. */
static int move_member(struct coordinator *coordinator, struct cs_error *error)
{
    struct move *move = &coordinator->move;
    unsigned member = move->succeeds;

    if (parking_with(coordinator, member) &&
        send_home(coordinator, parking_with(coordinator, member), error) < 0)
        return -1;
    if (drain(coordinator, error) < 0 && error->code == CS_UNAVAILABLE)
        return -1;
    coordinator->errand.company = member_bit(member);
    for (uint64_t left = move->pace + 1; left > 0 && move->to_copy.count > 0; left--)
        if (is_under_way(coordinator) && copy_next(coordinator, error) < 0)
            return -1;
    move->pace = 0;
    return move->to_copy.count > 0 ? 0 : hand_over(coordinator, error);
}

int welcome_newcomer(struct coordinator *coordinator, struct cs_error *error)
{
    if (check_open(coordinator, error) < 0 || settle_newcomer(coordinator, error) < 0)
        return -1;
    if (!can_welcome(coordinator))
        return 0;
    if (!is_under_way(coordinator) && begin(coordinator, error) < 0)
        return -1;
    return adds_slot(coordinator) ? propose_newcomer(coordinator, FIRST_ADMISSION, error)
                                  : move_member(coordinator, error);
}
