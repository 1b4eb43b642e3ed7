/* Bringing a stale member up to date, whether it missed a little or is empty.
 *
 * The member should hold a weighted sum of K sources, and so should its signatures. Where a block's signature
 * is the sum over only the first n sources, the others are added to it; where it is no such sum, the block is
 * replaced. So no progress is stored: the signatures are the progress. A staggered rebuild makes a pass for
 * each source, or for as many as may spin. Every recovery ends with a pass over all of them, during which the
 * member also gets each new delta, so that what is behind the cursor stays right. */
#include "endpoint/codec/code.h"
#include "endpoint/codec/signature.h"
#include "endpoint/group/coordinator_private.h"
#include <string.h>

enum {
    BLOCKS_IN_MEMORY = 512
};

static bool is_under_way(const struct coordinator *coordinator)
{
    const struct recovery *recovery = &coordinator->recovery;

    return recovery->member != NO_MEMBER && coordinator->links[recovery->member].token == recovery->token &&
           coordinator->record.members[recovery->member].stale &&
           !coordinator->record.members[recovery->member].failed;
}

members_t followers(const struct coordinator *coordinator)
{
    bool last_pass = coordinator->recovery.pass == coordinator->record.data;

    return is_under_way(coordinator) && last_pass ? member_bit(coordinator->recovery.member) : 0;
}

void restart_pass(struct coordinator *coordinator)
{
    if (followers(coordinator))
        coordinator->recovery.cursor = 0;
}

/* A mark can move with no delta being sent: when the last parity that lacked an update becomes stale, say. */
static void follow_marks(struct coordinator *coordinator)
{
    for (unsigned slot = 0; slot < coordinator->record.data; slot++) {
        uint64_t mark = shared_mark(coordinator, slot);

        if (coordinator->recovery.marks.at[slot] != mark)
            restart_pass(coordinator);
        coordinator->recovery.marks.at[slot] = mark;
    }
}

unsigned recovery_candidate(const struct coordinator *coordinator)
{
    members_t candidates = stale_members(coordinator) & members_that_are(coordinator, PRESENCE_JOINED);
    unsigned member;

    if (coordinator->record.forming || members_count(good_members(coordinator)) < coordinator->record.data)
        return NO_MEMBER;
    if (is_under_way(coordinator))
        return coordinator->recovery.member;
    while (members_next(&candidates, &member))
        if (!coordinator->record.members[member].failed)
            return member;
    return NO_MEMBER;
}

/* Sources are taken in the order of their disks' ids, so that groups which share them can keep in step. */
static unsigned first_of(const struct coordinator *coordinator, members_t members)
{
    const struct member_record *records = coordinator->record.members;
    unsigned first = (unsigned)__builtin_ctz(members);
    unsigned member;

    while (members_next(&members, &member))
        if (memcmp(&records[member].disk, &records[first].disk, sizeof(struct cs_id)) < 0)
            first = member;
    return first;
}

/* One step's work. */
struct job {
    struct coordinator *coordinator;
    unsigned member;
    members_t sources;
    members_t in_this_pass;
    bool last_pass;
    unsigned order[GROUP_MEMBERS_MAX]; /* of the sources */
    uint8_t weights[GROUP_MEMBERS_MAX];
    uint64_t segment;
    members_t lacking[CS_SEGMENT_BLOCKS]; /* the sources to fold into each block now */
    uint64_t to_replace;                  /* sets of blocks */
    uint64_t to_add_to;
    uint64_t damaged; /* on a source, so it has to be decoded page by page */
};

static uint64_t block_offset(const struct job *job, unsigned block)
{
    return key_offset(block_key(job->segment, block));
}

static uint64_t block_bit(unsigned block)
{
    return UINT64_C(1) << block;
}

static void plan_block(struct job *job, const struct trees *trees, unsigned block)
{
    const struct reply *own = trees->of[job->member];
    bool own_is_whole = !(own->lost & block_bit(block));
    members_t lacking = job->sources;

    members_t left = job->sources;
    unsigned done = 0;
    uint64_t sum = 0;
    unsigned source;

    for (unsigned count = 0; left;) {
        source = job->order[count++];
        left &= ~member_bit(source);
        sum ^= signature_scale(trees->of[source]->signatures[block], job->weights[source]);
        if (own_is_whole && sum == own->signatures[block]) {
            lacking = left;
            done = count;
        }
    }
    if (trees_lost(trees, job->sources, block)) {
        job->damaged |= block_bit(block);
        return;
    }
    if (!lacking || !(member_bit(job->order[done]) &
                      job->in_this_pass)) /* nothing, or a source whose turn is not now, comes next */
        return;
    for (left = lacking & job->in_this_pass; members_next(&left, &source);)
        job->lacking[block] |= trees->of[source]->written & block_bit(block) ? member_bit(source) : 0;
    *(done ? &job->to_add_to : &job->to_replace) |= block_bit(block);
}

/* `bytes[block][source]` then points into the replies. */
static int read_sources(struct job *job, struct calls *calls, unsigned first, unsigned end,
                        const uint8_t *bytes[][GROUP_MEMBERS_MAX], struct cs_error *error)
{
    unsigned source;

    for (members_t left = job->in_this_pass; members_next(&left, &source);) {
        struct pieces pieces = {0};

        for (unsigned block = first; block < end; block++)
            if (job->lacking[block] & member_bit(source))
                pieces_add(&pieces, block_offset(job, block), CS_BLOCK_BYTES);
        if (pieces.count > 0)
            calls_add(calls, job->coordinator, source, OP_READ)->request.pieces = pieces;
    }
    if (calls_make(calls, job->coordinator, error) < 0)
        return -1;
    for (size_t i = 0; i < calls->count; i++) {
        const struct reply *reply = &calls->items[i].reply;

        for (unsigned block = first, nth = 0; block < end; block++) {
            if (!(job->lacking[block] & member_bit(calls->members[i])))
                continue;
            job->damaged |= reply->bad.words[nth] ? block_bit(block) : 0; /* a word is a block's pages */
            bytes[block][calls->members[i]] = reply->payload + nth++ * CS_BLOCK_BYTES;
        }
    }
    return 0;
}

static int send_sums(struct job *job, enum op op, uint64_t blocks, const uint8_t *bytes[][GROUP_MEMBERS_MAX],
                     struct cs_error *error)
{
    struct coordinator *coordinator = job->coordinator;
    CS_FREED uint8_t *sums = cs_alloc_aligned((size_t)__builtin_popcountll(blocks) * CS_BLOCK_BYTES);
    struct request request = {.op = op, .payload = sums};
    CS_AUTO(calls) calls = {0};

    for (unsigned block = 0; block < CS_SEGMENT_BLOCKS; block++) {
        if (!(blocks & block_bit(block)))
            continue;
        code_combine(job->weights, bytes[block], group_width(&coordinator->record), CS_BLOCK_BYTES,
                     sums + request.payload_size);
        pieces_add(&request.pieces, block_offset(job, block), CS_BLOCK_BYTES);
        request.payload_size += CS_BLOCK_BYTES;
    }
    add_updates(&calls, coordinator, blocks ? member_bit(job->member) : 0, &request);
    coordinator->recovered_bytes += request.payload_size;
    return calls_make(&calls, coordinator, error);
}

static int fold_blocks(struct job *job, unsigned first, unsigned end, struct cs_error *error)
{
    const uint8_t *bytes[CS_SEGMENT_BLOCKS][GROUP_MEMBERS_MAX] = {0};
    CS_AUTO(calls) calls = {0};

    if (read_sources(job, &calls, first, end, bytes, error) < 0)
        return -1;

    uint64_t blocks = (block_bit(end) - block_bit(first)) & ~job->damaged;

    if (send_sums(job, OP_WRITE, blocks & job->to_replace, bytes, error) < 0)
        return -1;
    return send_sums(job, OP_ADD, blocks & job->to_add_to, bytes, error);
}

/* What cannot be decoded is marked lost, unless a member that could help may be back soon. */
static int decode_block(struct job *job, unsigned block, struct cs_error *error)
{
    struct coordinator *coordinator = job->coordinator;
    struct pieces pieces = pieces_of(block_offset(job, block), CS_BLOCK_BYTES);
    struct page_set pages = all_pages(&pieces);
    CS_FREED uint8_t *bytes = cs_alloc_aligned(CS_BLOCK_BYTES);
    struct page_set missing = {0};

    if (decode(coordinator, job->member, &pieces, &pages, bytes, &missing, error) < 0)
        return -1;
    pages.words[0] &= ~missing.words[0];
    coordinator->recovered_bytes += pages_count(pages.words[0]) * PAGE_BYTES;
    if (send_pages(coordinator, member_bit(job->member), OP_WRITE, &pieces, &pages, bytes, error) < 0)
        return -1;
    return send_pages(coordinator, member_bit(job->member), OP_LOSE, &pieces, &missing, NULL, error);
}

static int recover_segment(struct job *job, struct cs_error *error)
{
    unsigned window = BLOCKS_IN_MEMORY / members_count(job->in_this_pass);
    CS_AUTO(trees) trees = {0};

    if (trees_fetch(&trees, job->coordinator, job->sources | member_bit(job->member),
                    job->segment * CS_SEGMENT_BLOCKS, 1, CS_SEGMENT_BLOCKS, error) < 0)
        return -1;
    for (unsigned block = 0; block < CS_SEGMENT_BLOCKS; block++)
        plan_block(job, &trees, block);
    for (unsigned first = 0; first < CS_SEGMENT_BLOCKS; first += window)
        if (fold_blocks(job, first, (unsigned)cs_min(first + window, CS_SEGMENT_BLOCKS), error) < 0)
            return -1;
    for (unsigned block = 0; block < CS_SEGMENT_BLOCKS && job->last_pass; block++)
        if ((job->damaged & block_bit(block)) && decode_block(job, block, error) < 0)
            return -1;
    return 0;
}

/* Moves the cursor over segments that are right. Returns 1 if it stops at one that is not. */
static int find_difference(struct job *job, struct cs_error *error)
{
    struct recovery *recovery = &job->coordinator->recovery;
    uint64_t count = cs_min(job->coordinator->record.segments - recovery->cursor, TREE_NODES_MAX);
    members_t members = job->sources | member_bit(job->member);
    CS_AUTO(trees) trees = {0};

    if (trees_fetch(&trees, job->coordinator, members, recovery->cursor * CS_SEGMENT_BLOCKS,
                    CS_SEGMENT_BLOCKS, count, error) < 0)
        return -1;
    for (size_t node = 0; node < count; node++, recovery->cursor++)
        if (trees_lost(&trees, members, node) ||
            trees_sum(&trees, job->sources, job->weights, node) != trees.of[job->member]->signatures[node])
            return 1;
    return 0;
}

static void choose_pass(struct job *job)
{
    struct coordinator *coordinator = job->coordinator;
    struct recovery *recovery = &coordinator->recovery;
    members_t left = job->sources =
        choose_sources(coordinator, even_members(coordinator), job->member, job->weights);

    job->last_pass = recovery->pass == coordinator->record.data;
    for (unsigned count = 0; left; count++) {
        job->order[count] = first_of(coordinator, left);
        left &= ~member_bit(job->order[count]);
        if (job->last_pass || count - recovery->pass < recovery->width)
            job->in_this_pass |= member_bit(job->order[count]);
    }
    recovery->source = job->sources && !job->last_pass
                           ? coordinator->record.members[job->order[recovery->pass]].disk
                           : (struct cs_id){0};
}

/* So that the report names the next source before it is woken. */
static void announce_pass(struct coordinator *coordinator)
{
    choose_pass(&(struct job){.coordinator = coordinator, .member = coordinator->recovery.member});
}

/* How many sources may be read at once. */
static unsigned width_of_passes(const struct coordinator *coordinator)
{
    unsigned budget = coordinator->world->max_spinning;

    if (coordinator->world->staggered)
        return 1;
    return budget ? (unsigned)cs_min(cs_max(budget, 2) - 1, coordinator->record.data)
                  : coordinator->record.data;
}

static int advance(struct coordinator *coordinator, struct cs_error *error)
{
    struct recovery *recovery = &coordinator->recovery;
    struct job job = {.coordinator = coordinator, .member = recovery->member};

    choose_pass(&job);
    if (!job.sources)
        return explain_shortage(coordinator, error);
    /* Sources that hold nothing are not woken. */
    coordinator->errand.company = member_bit(job.member);

    int found = find_difference(&job, error);

    job.segment = recovery->cursor;
    if (found < 0 || (found && recover_segment(&job, error) < 0))
        return -1;
    recovery->cursor += (uint64_t)found;
    return 0;
}

static int begin(struct coordinator *coordinator, unsigned member, struct cs_error *error)
{
    struct link *link = &coordinator->links[member];
    unsigned width = width_of_passes(coordinator);
    unsigned pass =
        coordinator->world->staggered || width < coordinator->record.data ? 0 : coordinator->record.data;
    uint64_t token = link->token;
    CS_AUTO(calls) calls = {0};

    /* The member is about to be overwritten, so the record that calls it stale has to be the present one. */
    if (!coordinator->confirmed && confirm_record(coordinator, error) < 0)
        return -1;
    if (member < coordinator->record.data && salvage_lags(coordinator, member, error) < 0)
        return -1;
    if (parking_with(coordinator, member) &&
        send_home(coordinator, parking_with(coordinator, member), error) < 0)
        return -1;
    if (link->token != token || parking_with(coordinator, member) ||
        !coordinator->record.members[member].stale)
        return cs_fail(error, CS_UNAVAILABLE, "member %u has changed", member);
    calls_add(&calls, coordinator, member, OP_RESET);
    if (calls_make(&calls, coordinator, error) < 0)
        return -1;
    link->admission = link->view = 0;
    coordinator->recovery =
        (struct recovery){.member = member, .token = token, .pass = pass, .first_pass = pass, .width = width};
    announce_pass(coordinator);
    log_event(coordinator, "bringing member %u up to date", member);
    return 0;
}

/* From here on it gets every update, even if the Master's answer is lost. */
static int admit(struct coordinator *coordinator, struct cs_error *error)
{
    unsigned member = coordinator->recovery.member;
    struct link *link = &coordinator->links[member];
    CS_AUTO(calls) calls = {0};
    struct request *request = &calls_add(&calls, coordinator, member, OP_ADMIT)->request;

    request->sequence = world_token(coordinator->world);
    for (unsigned slot = 0; slot < coordinator->record.data; slot++)
        if (member == slot || member >= coordinator->record.data)
            request->vector.at[slot] = shared_mark(coordinator, slot);
    if (calls_make(&calls, coordinator, error) < 0)
        return -1;

    link->applied = request->vector;
    for (unsigned slot = 0; slot < coordinator->record.data; slot++)
        link->oldest.at[slot] = link->applied.at[slot] + 1;
    link->admission = coordinator->record.members[member].admission = request->sequence;
    link->behind = coordinator->record.members[member].stale = false;
    coordinator->recovery.member = NO_MEMBER;
    coordinator->to_heal = all_members(coordinator);
    log_event(coordinator, "member %u is up to date", member);
    return confirm_record(coordinator, error);
}

static int step(struct coordinator *coordinator, unsigned member, struct cs_error *error)
{
    struct recovery *recovery = &coordinator->recovery;

    if (check_open(coordinator, error) < 0 ||
        (drain(coordinator, error) < 0 && error->code == CS_UNAVAILABLE))
        return -1;
    if (!is_under_way(coordinator))
        return recovery_candidate(coordinator) == member ? begin(coordinator, member, error) : 0;
    follow_marks(coordinator);
    if (recovery->cursor < coordinator->record.segments && advance(coordinator, error) < 0)
        return -1;
    if (recovery->cursor < coordinator->record.segments)
        return 0;
    if (recovery->pass == coordinator->record.data)
        return admit(coordinator, error);
    recovery->pass = (unsigned)cs_min(recovery->pass + recovery->width, coordinator->record.data);
    recovery->cursor = 0;
    announce_pass(coordinator);
    return 0;
}

bool coordinator_recover(struct coordinator *coordinator)
{
    WITH_TURN(coordinator);
    unsigned member = recovery_candidate(coordinator);
    int64_t now = world_now(coordinator->world);
    struct cs_error error;

    if (member == NO_MEMBER ? !can_welcome(coordinator) : now < coordinator->recovery.not_before_ms)
        return false;
    coordinator->errand.kind = SPIN_FOR_REBUILD;
    if ((member == NO_MEMBER ? welcome_newcomer(coordinator, &error) : step(coordinator, member, &error)) ==
        0) {
        coordinator->problem[0] = '\0';
        return recovery_candidate(coordinator) != NO_MEMBER || can_welcome(coordinator);
    }
    *(member == NO_MEMBER ? &coordinator->move.not_before_ms : &coordinator->recovery.not_before_ms) =
        now + (error.code == CS_UNAVAILABLE ? PATIENCE_MS / 4 : BACK_OFF_MS);
    if (error.code != CS_UNAVAILABLE)
        cs_format(coordinator->problem, sizeof coordinator->problem, "cannot %s: %s",
                  member == NO_MEMBER ? "fill its new place" : "rebuild", error.message);
    return false;
}
