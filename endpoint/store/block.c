#include "endpoint/store/block.h"

#include <isa-l/crc.h>
#include <isa-l/crc64.h>

#include "endpoint/codec/code.h"

uint32_t page_check(const uint8_t *page)
{
    return ~crc32_iscsi((uint8_t *)page, PAGE_BYTES, UINT32_MAX);
}

uint64_t checksum_of(const uint8_t *bytes, size_t size)
{
    return crc64_ecma_refl(0, bytes, size);
}

void block_note_page(struct block_state *state, unsigned page, const uint8_t *bytes)
{
    if (code_is_zero(bytes, PAGE_BYTES)) {
        state->summary.written &= ~page_bit(page);
        state->checks[page] = 0;
    } else {
        state->summary.written |= page_bit(page);
        state->checks[page] = page_check(bytes);
    }
}

void block_put_summary(struct cs_writer *writer, const struct block_summary *summary)
{
    cs_put_u64(writer, summary->signature);
    cs_put_u64(writer, summary->sequence);
    cs_put_u32(writer, summary->written);
    cs_put_u32(writer, summary->lost);
}

void block_get_summary(struct cs_reader *reader, struct block_summary *summary)
{
    summary->signature = cs_get_u64(reader);
    summary->sequence = cs_get_u64(reader);
    summary->written = cs_get_u32(reader);
    summary->lost = cs_get_u32(reader);
}

void block_put_checks(struct cs_writer *writer, const struct block_state *state)
{
    for (unsigned page = 0; page < BLOCK_PAGES; page++)
        cs_put_u32(writer, state->checks[page]);
}

void block_get_checks(struct cs_reader *reader, struct block_state *state)
{
    for (unsigned page = 0; page < BLOCK_PAGES; page++)
        state->checks[page] = cs_get_u32(reader);
}
