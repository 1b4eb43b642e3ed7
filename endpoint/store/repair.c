/* Finding and mending damage within a segment.
 *
 * Page n of every block of a segment forms a code word of its own, so with 2 parity blocks any 2 pages of
 * each such column can be lost: two whole blocks, or scattered sectors in many more. */
#include <errno.h>
#include <inttypes.h>

#include "common/base/memory.h"
#include "endpoint/store/private.h"

static uint8_t *page_of(const struct repair *repair, unsigned index, unsigned page)
{
    return repair->bytes + index * CS_BLOCK_BYTES + page * PAGE_BYTES;
}

/* As block_holds(), without computing again the tags that all pages have just matched. */
static bool block_holds_as_checked(const struct store *store, const struct block_state *state,
                                   const uint8_t *bytes)
{
    const struct block_summary *summary = &state->summary;

    return summary->written && summary->digest == block_digest(state) &&
           summary->signature == signature_of(store->signer, bytes, CS_BLOCK_BYTES);
}

/* The pages of a block that are wrong. If only its summary says so, that is all of them. A check of 0 was
 * lost, and says nothing. */
static uint32_t wrong_pages(const struct store *store, struct repair *repair, unsigned index)
{
    const struct block_state *state = &repair->map.blocks[index];
    uint64_t key = block_key(repair->segment, index);
    uint32_t failing = failing_pages(state, store_salt(store, key), ALL_PAGES, page_of(repair, index, 0));
    uint32_t unchecked = 0;
    unsigned page;

    for (uint32_t left = failing; pages_next(&left, &page);)
        unchecked |= state->checks[page] == 0 ? page_bit(page) : 0;
    if (!failing && block_holds_as_checked(store, state, page_of(repair, index, 0)))
        return 0;
    if (failing == unchecked && block_holds(store, key, &state->summary, page_of(repair, index, 0))) {
        repair->inconsistent |= unchecked != 0;
        return 0;
    }
    return failing ? failing : state->summary.written;
}

/* Decodes what it can of one column. */
static void decode_column(const struct store *store, struct repair *repair, const uint32_t *suspects,
                          unsigned page)
{
    const uint8_t *sources[SEGMENT_WIDTH_MAX];
    bool present[SEGMENT_WIDTH_MAX];
    uint8_t weights[SEGMENT_WIDTH_MAX];
    unsigned width = store->layout.width;

    for (unsigned index = 0; index < width; index++) {
        present[index] = !(suspects[index] & page_bit(page));
        sources[index] = page_of(repair, index, page);
    }
    for (unsigned index = 0; index < width; index++) {
        if (!present[index] &&
            code_solve(CS_SEGMENT_BLOCKS, store->label.local_parity, present, index, weights))
            code_combine(weights, sources, width, PAGE_BYTES, page_of(repair, index, page));
    }
}

/* The page was wrong where it lies, so writing there needs no journal. */
static bool rewrite(struct store *store, const struct repair *repair, unsigned index, uint32_t pages)
{
    struct gather gather = {.device = store->device};
    uint64_t home = layout_block(&store->layout, block_key(repair->segment, index));
    unsigned page;

    pages &= ~overlay_present(&store->overlay, block_key(repair->segment, index)); /* those lie elsewhere */
    while (pages_next(&pages, &page))
        gather_add(&gather, page_of(repair, index, page), PAGE_BYTES, home + page * PAGE_BYTES);
    return gather_finish(&gather) == 0;
}

static void mend(struct store *store, struct repair *repair, const uint32_t *suspects)
{
    for (unsigned page = 0; page < BLOCK_PAGES; page++)
        decode_column(store, repair, suspects, page);
    for (unsigned index = 0; index < store->layout.width; index++) {
        if (!suspects[index])
            continue;
        repair->bad[index] = wrong_pages(store, repair, index);

        uint32_t mended = suspects[index] & ~repair->bad[index];

        repair->repaired_blocks += mended && rewrite(store, repair, index, mended);
    }
}

/* Signatures commute with the code, so the parity can be checked without encoding anything. */
static bool parity_agrees(const struct store *store, const struct segment_map *map)
{
    for (unsigned parity = 0; parity < store->label.local_parity; parity++) {
        uint64_t sum = map->blocks[CS_SEGMENT_BLOCKS + parity].summary.signature;

        for (unsigned index = 0; index < CS_SEGMENT_BLOCKS; index++)
            sum ^= signature_scale(map->blocks[index].summary.signature, code_coefficient(parity, index));
        if (sum != 0)
            return false;
    }
    return true;
}

static void record_findings(struct store *store, const struct repair *repair)
{
    store_forget_damage(store, repair->segment, 1);
    for (unsigned index = 0; index < CS_SEGMENT_BLOCKS; index++) {
        uint32_t missing = repair->bad[index] | repair->map.blocks[index].summary.lost;

        if (missing)
            store_note_damage(store, block_key(repair->segment, index), missing, missing);
        store_note_rot(store, block_key(repair->segment, index), repair->bad[index], ~missing);
    }

    CS_LOCKED(&store->status_lock);
    char text[96];

    store->status.repaired_blocks += repair->repaired_blocks;
    cs_format(text, sizeof text, "repaired %u of the blocks of segment %" PRIu64, repair->repaired_blocks,
              repair->segment);
    if (repair->repaired_blocks)
        store_notice(store, text);
}

int repair_segment(struct store *store, uint64_t segment, struct repair *repair, struct cs_error *error)
{
    struct span span = {segment, 0, store->layout.width * BLOCK_PAGES};
    uint32_t suspects[SEGMENT_WIDTH_MAX] = {0};
    bool any = false;

    if (!store->repair_bytes)
        store->repair_bytes = cs_alloc_aligned(span.count * PAGE_BYTES);
    *repair = (struct repair){.segment = segment, .bytes = store->repair_bytes};
    if (fetch_span(store, &span, MAP_CHECKS, repair->bytes, &repair->map, error) < 0)
        return -1;
    repair->inconsistent = !parity_agrees(store, &repair->map);
    for (unsigned index = 0; index < store->layout.width; index++) {
        repair->bad[index] = suspects[index] = wrong_pages(store, repair, index);
        any |= suspects[index] != 0;
    }
    if (any)
        mend(store, repair, suspects);
    record_findings(store, repair);

    int result = repair->repaired_blocks ? device_flush(store->device) : 0;

    return result < 0 ? store_abandon(store, result, "flush", error) : 0;
}

int repair_retry_set_aside(struct store *store, struct repair *repair, struct cs_error *error)
{
    for (unsigned index = 0; index < CS_SEGMENT_BLOCKS && !repair->map.checks_lost; index++) {
        const struct block_state *state = &repair->map.blocks[index];
        uint64_t key = block_key(repair->segment, index);
        unsigned page;

        for (uint32_t left = block_pages_set_aside(state); pages_next(&left, &page);) {
            uint8_t *bytes = page_of(repair, index, page);
            int result = device_read(store->device, bytes, PAGE_BYTES,
                                     layout_block(&store->layout, key) + page * PAGE_BYTES);

            if (result < 0 && result != -EIO)
                return store_device_error(store, result, "read", error);
            store->mirror.read_errors += result == -EIO;
            if (result == 0 && page_holds(state, store_salt(store, key), page, bytes))
                repair->found[index] |= page_bit(page);
            else
                memset(bytes, 0, PAGE_BYTES);
        }
        if (repair->found[index])
            store_note_damage(store, key, repair->found[index], 0);
    }
    return 0;
}

static bool has_any(const uint32_t *sets)
{
    uint32_t any = 0;

    for (unsigned index = 0; index < SEGMENT_WIDTH_MAX; index++)
        any |= sets[index];
    return any != 0;
}

bool repair_has_bad_pages(const struct repair *repair)
{
    return has_any(repair->bad);
}

bool repair_has_found_pages(const struct repair *repair)
{
    return has_any(repair->found);
}

/* Without its check, a page that is set aside could never be known again. */
bool repair_is_incomplete(const struct repair *repair)
{
    bool needs_checks = repair_has_bad_pages(repair);

    for (unsigned index = 0; index < CS_SEGMENT_BLOCKS; index++)
        needs_checks |= repair->map.blocks[index].summary.lost != 0;
    return repair->map.unreadable || (repair->map.checks_lost && needs_checks);
}

static void describe_anew(const struct store *store, const struct repair *repair, unsigned index,
                          struct block_change *block)
{
    struct block_state *state = &block->state;

    block->key = block_key(repair->segment, index);
    *state = repair->map.blocks[index];
    state->summary.signature = signature_of(store->signer, page_of(repair, index, 0), CS_BLOCK_BYTES);
    state->summary.lost &= ~repair->found[index];

    uint32_t aside = index < CS_SEGMENT_BLOCKS ? repair->bad[index] | state->summary.lost : 0;
    uint64_t salt = store_salt(store, block->key);

    for (unsigned page = 0; page < BLOCK_PAGES; page++) {
        block->pages[page] = page_of(repair, index, page);
        if (aside & page_bit(page))
            block_set_aside(state, page);
        else
            block_note_page(state, salt, page, block->pages[page]);
    }
}

int reseal_segment(struct store *store, struct repair *repair, struct cs_error *error)
{
    CS_AUTO(change) change = {.keeps_sequences = true};
    uint8_t *parities[CS_LOCAL_PARITY_MAX];
    unsigned page;

    for (unsigned parity = 0; parity < store->label.local_parity; parity++)
        parities[parity] = memset(page_of(repair, CS_SEGMENT_BLOCKS + parity, 0), 0, CS_BLOCK_BYTES);
    for (unsigned index = 0; index < CS_SEGMENT_BLOCKS; index++) {
        struct block_change *block = CS_APPEND(change.blocks, change.block_count);

        for (uint32_t left = repair->bad[index]; pages_next(&left, &page);)
            memset(page_of(repair, index, page), 0, PAGE_BYTES);
        code_add(&store->code, index, page_of(repair, index, 0), CS_BLOCK_BYTES, parities);
        describe_anew(store, repair, index, block);
        block->changed = repair->bad[index];
    }
    for (unsigned index = CS_SEGMENT_BLOCKS; index < store->layout.width; index++) {
        struct block_change *block = CS_APPEND(change.blocks, change.block_count);

        describe_anew(store, repair, index, block);
        block->changed = ALL_PAGES;
    }
    return persist_change(store, &change, error);
}
