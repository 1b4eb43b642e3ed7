/* Finding and mending damage within a segment.
 *
 * Page n of every block of a segment forms a code word of its own, so with 2 parity blocks any 2 pages of
 * each such column can be lost: two whole blocks, or scattered sectors in many more. */
#include <inttypes.h>
#include <stdlib.h>

#include "common/memory.h"
#include "endpoint/store/private.h"

void survey_forget_bytes(struct store *store)
{
    free(store->survey_bytes);
    store->survey_bytes = NULL;
}

static uint8_t *page_of(const struct survey *survey, unsigned index, unsigned page)
{
    return survey->bytes + index * CS_BLOCK_BYTES + page * PAGE_BYTES;
}

static bool signature_holds(const struct store *store, const struct survey *survey, unsigned index)
{
    const struct block_summary *summary = &survey->map.blocks[index].summary;

    return summary->signature ==
           (summary->written ? signature_of(store->signer, page_of(survey, index, 0), CS_BLOCK_BYTES) : 0);
}

static uint32_t failing_in(const struct survey *survey, unsigned index)
{
    return failing_pages(&survey->map.blocks[index], ALL_PAGES, page_of(survey, index, 0));
}

/* The signature judges the block, and the checks then say which of its pages to blame. */
static uint32_t suspects_in(const struct store *store, struct survey *survey, unsigned index)
{
    uint32_t failing = failing_in(survey, index);

    if (signature_holds(store, survey, index)) {
        survey->inconsistent |= failing != 0;
        return 0;
    }
    return failing ? failing : survey->map.blocks[index].summary.written;
}

/* Decodes what it can of one column, and takes that out of `bad`. */
static void decode_column(const struct store *store, struct survey *survey, const uint32_t *suspects,
                          unsigned page)
{
    const uint8_t *sources[SEGMENT_WIDTH_MAX];
    bool present[SEGMENT_WIDTH_MAX];
    uint8_t weights[SEGMENT_WIDTH_MAX];
    unsigned width = store->layout.width;

    for (unsigned index = 0; index < width; index++) {
        present[index] = !(suspects[index] & page_bit(page));
        sources[index] = page_of(survey, index, page);
    }
    for (unsigned index = 0; index < width; index++) {
        if (!present[index] &&
            code_solve(CS_SEGMENT_BLOCKS, store->label.local_parity, present, index, weights)) {
            code_combine(weights, sources, width, PAGE_BYTES, page_of(survey, index, page));
            survey->bad[index] &= ~page_bit(page);
        }
    }
}

/* The page was wrong where it lies, so writing there needs no journal. */
static bool rewrite(struct store *store, const struct survey *survey, unsigned index, uint32_t pages)
{
    struct gather gather = {.device = store->device};
    uint64_t place = layout_block(&store->layout, block_key(survey->segment, index));
    unsigned page;

    while (pages_next(&pages, &page))
        gather_add(&gather, page_of(survey, index, page), PAGE_BYTES, place + page * PAGE_BYTES);
    return gather_finish(&gather) == 0;
}

static void mend(struct store *store, struct survey *survey, const uint32_t *suspects)
{
    for (unsigned page = 0; page < BLOCK_PAGES; page++)
        decode_column(store, survey, suspects, page);
    for (unsigned index = 0; index < store->layout.width; index++) {
        if (!suspects[index])
            continue;
        if (signature_holds(store, survey, index)) {
            survey->bad[index] = 0;
        } else {
            survey->bad[index] |= failing_in(survey, index);
            survey->inconsistent |= survey->bad[index] == 0;
        }

        uint32_t mended = suspects[index] & ~survey->bad[index];

        survey->repaired_blocks += mended && rewrite(store, survey, index, mended);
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

static void record_findings(struct store *store, const struct survey *survey)
{
    store_forget_damage(store, survey->segment, 1);
    for (unsigned index = 0; index < CS_SEGMENT_BLOCKS; index++) {
        uint32_t missing = survey->bad[index] | survey->map.blocks[index].summary.lost;

        if (missing)
            store_note_damage(store, block_key(survey->segment, index), missing, missing);
    }

    CS_LOCKED(&store->status_lock);
    char text[96];

    store->status.repaired_blocks += survey->repaired_blocks;
    cs_format(text, sizeof text, "repaired %u of the blocks of segment %" PRIu64, survey->repaired_blocks,
              survey->segment);
    if (survey->repaired_blocks)
        store_notice(store, text);
}

int survey_segment(struct store *store, uint64_t segment, struct survey *survey, struct cs_error *error)
{
    struct span span = {segment, 0, store->layout.width * BLOCK_PAGES};
    uint32_t suspects[SEGMENT_WIDTH_MAX] = {0};
    bool any = false;

    if (!store->survey_bytes)
        store->survey_bytes = cs_alloc_aligned(span.count * PAGE_BYTES);
    *survey = (struct survey){.segment = segment, .bytes = store->survey_bytes};
    if (fetch_span(store, &span, MAP_CHECKS, survey->bytes, &survey->map, error) < 0)
        return -1;
    survey->inconsistent = !parity_agrees(store, &survey->map);
    for (unsigned index = 0; index < store->layout.width; index++) {
        survey->bad[index] = suspects[index] = suspects_in(store, survey, index);
        any |= suspects[index] != 0;
    }
    if (any)
        mend(store, survey, suspects);
    record_findings(store, survey);

    int result = survey->repaired_blocks ? device_flush(store->device) : 0;

    return result < 0 ? store_abandon(store, result, "flush", error) : 0;
}

static void describe_anew(const struct store *store, const struct survey *survey, unsigned index,
                          struct block_change *block)
{
    block->key = block_key(survey->segment, index);
    block->state = survey->map.blocks[index];
    block->state.summary.signature = signature_of(store->signer, page_of(survey, index, 0), CS_BLOCK_BYTES);
    for (unsigned page = 0; page < BLOCK_PAGES; page++) {
        block->pages[page] = page_of(survey, index, page);
        block_note_page(&block->state, page, block->pages[page]);
    }
}

int reseal_segment(struct store *store, struct survey *survey, struct cs_error *error)
{
    CS_AUTO(change) change = {0};
    uint8_t *parities[CS_LOCAL_PARITY_MAX];
    unsigned page;

    for (unsigned parity = 0; parity < store->label.local_parity; parity++)
        parities[parity] = memset(page_of(survey, CS_SEGMENT_BLOCKS + parity, 0), 0, CS_BLOCK_BYTES);
    for (unsigned index = 0; index < CS_SEGMENT_BLOCKS; index++) {
        struct block_change *block = CS_APPEND(change.blocks, change.block_count);

        for (uint32_t left = survey->bad[index]; pages_next(&left, &page);)
            memset(page_of(survey, index, page), 0, PAGE_BYTES);
        code_add(&store->code, index, page_of(survey, index, 0), CS_BLOCK_BYTES, parities);
        describe_anew(store, survey, index, block);
        block->changed = survey->bad[index];
        block->state.summary.lost |= survey->bad[index];
    }
    for (unsigned index = CS_SEGMENT_BLOCKS; index < store->layout.width; index++) {
        struct block_change *block = CS_APPEND(change.blocks, change.block_count);

        describe_anew(store, survey, index, block);
        block->changed = ALL_PAGES;
    }
    return persist_change(store, &change, error);
}
