#include "endpoint/group/coordinator/recovery/rebuild_step.h"

#include <stdlib.h>

#include "endpoint/codec/code.h"
#include "endpoint/group/coordinator/members/change.h"
#include "endpoint/group/coordinator/members/decode.h"
#include "endpoint/group/coordinator/members/find_data.h"

enum {
    BLOCKS_IN_MEMORY = 512
};

/* What the member has yet to be given. It goes with the next reads of the sources. */
struct sums {
    uint8_t *bytes; /* or NULL */
    struct pieces pieces;
};

/* The work on one segment. */
struct job {
    const struct pass *pass;
    struct sums *sums;
    struct group_state *group;
    unsigned member;
    uint64_t segment;
    uint64_t to_rebuild; /* sets of blocks */
    uint64_t to_read[GROUP_MEMBERS_MAX];
    uint64_t damaged; /* so it has to be decoded page by page */
};

static uint64_t block_offset(const struct job *job, unsigned block)
{
    return key_offset(block_key(job->segment, block));
}

static uint64_t block_bit(unsigned block)
{
    return UINT64_C(1) << block;
}

/* Comparing */

/* A source that was rebuilt not long ago has a short history, and a parity may have the rest. */
static members_t witnesses(const struct pass *pass)
{
    return pass->sources | (even_members(pass->rebuild->group) & parity_members(pass->rebuild->group));
}

/* Those with which the member is compared. */
static members_t others_in(const struct pass *pass)
{
    return pass->kind == PASS_NEXT ? pass->summed : witnesses(pass);
}

/* A signature that differs does show that something is wrong, whatever the histories say. */
static uint64_t mismatched_nodes(const struct pass *pass, const struct trees *trees, bool are_blocks)
{
    const struct reply *own = trees->of[pass->rebuild->member];
    uint64_t nodes = 0;

    for (unsigned node = 0; node < own->tree.count; node++)
        if (!(are_blocks && trees_lost(trees, pass->sources, node)) &&
            trees_sum(trees, pass->sources, pass->weights, node) != own->tree.signatures[node])
            nodes |= block_bit(node);
    return nodes;
}

/* Finds the nodes under which the pass has work. */
static int compare(const struct pass *pass, uint64_t span, uint64_t count, struct trees *trees,
                   uint64_t *nodes, struct cs_error *error)
{
    struct group_state *group = pass->rebuild->group;
    const struct rebuild *rebuild = pass->rebuild;
    const struct staggering *staggering = &rebuild->progress.staggering;
    const struct baseline *baseline =
        pass->kind == PASS_NEXT ? &staggering->began : progress_baseline(&rebuild->progress, rebuild->cursor);
    struct request request =
        missed_request(baseline, pass->kind == PASS_LAST ? UINT64_MAX : staggering->pass_commit,
                       rebuild->cursor * CS_SEGMENT_BLOCKS, span, count);
    members_t others = others_in(pass);
    struct changes changes;
    unsigned source;

    if (trees_fetch(trees, group, others | member_bit(rebuild->member), &request, error) < 0)
        return -1;

    const struct reply *own = trees->of[rebuild->member];

    changes_get(own, &changes);
    if (pass->kind == PASS_NEXT) {
        for (*nodes = own->tree.lost; members_next(&others, &source);)
            *nodes |= changes.within & trees->of[source]->tree.written;
    } else {
        *nodes = missed_nodes(group, baseline, own, trees, others) | mismatched_nodes(pass, trees, span == 1);
    }
    if (span == 1)
        *nodes &= ~changes.after;
    return 0;
}

/* Summing */

static void sums_clear(struct sums *sums)
{
    free(sums->bytes);
    sums->bytes = NULL;
}

static int call_with_sums(const struct pass *pass, struct sums *sums, struct calls *calls,
                          struct cs_error *error)
{
    struct group_state *group = pass->rebuild->group;

    if (sums->bytes) {
        add_updates(calls, group, member_bit(pass->rebuild->member),
                    pass->kind == PASS_NEXT ? OP_ADD : OP_WRITE,
                    &(struct change_request){sums->pieces, sums->bytes, .touch = pass->kind == PASS_FIRST});
        group->repairs.recovered_bytes += pieces_bytes(&sums->pieces);
    }

    int result = calls_make(calls, group, error);

    sums_clear(sums);
    return result;
}

static int send_sums(const struct pass *pass, struct sums *sums, struct cs_error *error)
{
    CS_AUTO(calls) calls = {0};

    return call_with_sums(pass, sums, &calls, error);
}

/* `bytes[block][source]` then points into the replies. */
static int read_sources(struct job *job, struct calls *calls, uint64_t blocks,
                        const uint8_t *bytes[][GROUP_MEMBERS_MAX], struct cs_error *error)
{
    unsigned source;

    for (members_t left = job->pass->summed; members_next(&left, &source);) {
        struct pieces pieces = pieces_of_blocks(job->segment, job->to_read[source] & blocks);

        if (pieces.count > 0)
            calls_add(calls, job->group, source, OP_READ)->request.read.pieces = pieces;
    }

    size_t reads = calls->count;

    if (call_with_sums(job->pass, job->sums, calls, error) < 0)
        return -1;
    for (size_t i = 0; i < reads; i++) {
        const struct reply *reply = &calls->items[i].reply;

        for (unsigned block = 0, nth = 0; block < CS_SEGMENT_BLOCKS; block++) {
            if (!(job->to_read[calls->members[i]] & blocks & block_bit(block)))
                continue;
            job->damaged |= reply->read.bad.words[nth] ? block_bit(block) : 0; /* a word is a block's pages */
            bytes[block][calls->members[i]] = reply->payload + nth++ * CS_BLOCK_BYTES;
        }
    }
    return 0;
}

static void combine(const struct job *job, uint64_t blocks, const uint8_t *bytes[][GROUP_MEMBERS_MAX])
{
    uint8_t *next = cs_alloc_aligned((size_t)__builtin_popcountll(blocks) * CS_BLOCK_BYTES);

    *job->sums = (struct sums){next, pieces_of_blocks(job->segment, blocks)};
    for (unsigned block = 0; block < CS_SEGMENT_BLOCKS; block++) {
        if (!(blocks & block_bit(block)))
            continue;
        code_combine(job->pass->weights, bytes[block], group_width(&job->group->record), CS_BLOCK_BYTES,
                     next);
        next += CS_BLOCK_BYTES;
    }
}

static int sum_blocks(struct job *job, uint64_t blocks, struct cs_error *error)
{
    const uint8_t *bytes[CS_SEGMENT_BLOCKS][GROUP_MEMBERS_MAX] = {0};
    CS_AUTO(calls) calls = {0};

    if (read_sources(job, &calls, blocks & ~job->damaged, bytes, error) < 0)
        return -1;
    if (blocks & ~job->damaged)
        combine(job, blocks & ~job->damaged, bytes);
    return 0;
}

/* What cannot be decoded now is marked lost, and is tried again whenever it is read. */
static int decode_block(const struct job *job, unsigned block, struct cs_error *error)
{
    struct group_state *group = job->group;
    struct pieces pieces = pieces_of(block_offset(job, block), CS_BLOCK_BYTES);
    struct page_set pages = all_pages(&pieces);
    CS_FREED uint8_t *bytes = cs_alloc_aligned(CS_BLOCK_BYTES);
    struct page_set missing = {0};

    if (decode(group, job->member, &pieces, &pages, bytes, &missing, error) < 0)
        return -1;
    job->pass->rebuild->has_holes |= missing.words[0] != 0;
    pages.words[0] &= ~missing.words[0];
    group->repairs.recovered_bytes += pages_count(pages.words[0]) * PAGE_BYTES;
    if (send_pages(group, member_bit(job->member), OP_WRITE, &pieces, &pages, bytes, error) < 0)
        return -1;
    return send_pages(group, member_bit(job->member), OP_LOSE, &pieces, &missing, NULL, error);
}

/* The last pass takes up every block that has a lost page. */
static int leave_to_last_pass(const struct job *job, struct cs_error *error)
{
    struct pieces segment = pieces_of(block_offset(job, 0), CS_SEGMENT_BYTES);
    struct page_set first_pages = {0};

    for (unsigned block = 0; block < CS_SEGMENT_BLOCKS; block++)
        first_pages.words[block] = job->damaged >> block & 1;
    return send_pages(job->group, member_bit(job->member), OP_LOSE, &segment, &first_pages, NULL, error);
}

static int rebuild_segment(struct job *job, struct cs_error *error)
{
    const struct pass *pass = job->pass;
    unsigned window = BLOCKS_IN_MEMORY / members_count(pass->summed);
    CS_AUTO(trees) trees = {0};
    unsigned source;

    if (compare(pass, 1, CS_SEGMENT_BLOCKS, &trees, &job->to_rebuild, error) < 0)
        return -1;
    if (pass->kind == PASS_NEXT)
        job->damaged = job->to_rebuild & trees.of[job->member]->tree.lost;
    for (members_t left = pass->summed; members_next(&left, &source);) {
        job->to_read[source] = trees.of[source]->tree.written;
        job->damaged |= job->to_rebuild & trees.of[source]->tree.lost;
    }
    for (unsigned first = 0; first < CS_SEGMENT_BLOCKS; first += window)
        if (sum_blocks(job,
                       job->to_rebuild & (block_bit((unsigned)cs_min(first + window, CS_SEGMENT_BLOCKS)) -
                                          block_bit(first)),
                       error) < 0)
            return -1;
    if ((pass->kind != PASS_LAST || job->damaged) && send_sums(pass, job->sums, error) < 0)
        return -1;
    if (pass->kind != PASS_LAST)
        return leave_to_last_pass(job, error);
    for (unsigned block = 0; block < CS_SEGMENT_BLOCKS; block++)
        if ((job->damaged & block_bit(block)) && decode_block(job, block, error) < 0)
            return -1;
    return 0;
}

static bool may_go_on(const struct job *last, unsigned done)
{
    struct rebuild *rebuild = last->pass->rebuild;

    return last->pass->kind == PASS_LAST && !last->damaged && done < last->group->env->rebuild_run &&
           !fair_lock_is_wanted(rebuild->group_lock) &&
           !progress_is_due(&rebuild->progress, rebuild->cursor, rebuild->copied + done - 1,
                            last->group->record.segments);
}

/* `nodes` are the segments from the cursor on that need work. */
static int rebuild_run(const struct pass *pass, uint64_t nodes, struct cs_error *error)
{
    struct rebuild *rebuild = pass->rebuild;
    uint64_t first = rebuild->cursor;
    CS_AUTO(sums) sums = {0};
    int copied = 0;

    for (unsigned done = 1; nodes; done++, nodes &= nodes - 1) {
        rebuild->cursor = first + (uint64_t)__builtin_ctzll(nodes);

        struct job job = {pass, &sums, rebuild->group, rebuild->member, .segment = rebuild->cursor};

        if (rebuild_segment(&job, error) < 0)
            return -1;
        rebuild->cursor++;
        copied += job.to_rebuild != 0;
        if (!may_go_on(&job, done))
            break;
    }
    return send_sums(pass, &sums, error) < 0 ? -1 : copied;
}

/* No pass has work where neither the member nor the others hold anything. The last few segments take
 * only one more comparison, so they are not worth asking about. */
static int skip_empty(const struct pass *pass, struct cs_error *error)
{
    struct rebuild *rebuild = pass->rebuild;
    uint64_t next = rebuild->group->record.segments;

    if (next - rebuild->cursor > TREE_NODES_MAX &&
        find_data(rebuild->group, others_in(pass) | member_bit(rebuild->member), false, rebuild->cursor,
                  &next, error) < 0)
        return -1;
    rebuild->cursor = cs_max(rebuild->cursor, next);
    return 0;
}

int rebuild_next_segments(const struct pass *pass, struct cs_error *error)
{
    struct rebuild *rebuild = pass->rebuild;
    uint64_t first = rebuild->cursor;
    uint64_t count = progress_run(&rebuild->progress, first, rebuild->group->record.segments);
    CS_AUTO(trees) trees = {0};
    uint64_t nodes;

    if (compare(pass, CS_SEGMENT_BLOCKS, count, &trees, &nodes, error) < 0)
        return -1;
    if (!nodes) {
        rebuild->cursor += count;
        return trees_are_empty(&trees) ? skip_empty(pass, error) : 0;
    }

    int copied = rebuild_run(pass, nodes, error);

    if (copied < 0)
        rebuild->cursor = first;
    return copied;
}
