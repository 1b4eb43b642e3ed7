#include "endpoint/store/format/block.h"

#include <endian.h>
#include <isa-l/crc.h>
#include <isa-l/crc64.h>
#ifdef __x86_64__
#include <xxh_x86dispatch.h> /* the same functions, with the processor's widest vectors */
#else
#include <xxhash.h>
#endif

#include "endpoint/codec/code.h"

static uint32_t page_check(const uint8_t *page)
{
    return ~crc32_iscsi((uint8_t *)page, PAGE_BYTES, UINT32_MAX);
}

uint64_t checksum_of(const uint8_t *bytes, size_t size)
{
    return crc64_ecma_refl(0, bytes, size);
}

#define NO_TAGS 0

uint64_t block_salt(uint64_t nonce, uint64_t key)
{
    return key_index(key) < CS_SEGMENT_BLOCKS ? XXH3_64bits_withSeed(&(uint64_t){htole64(key)}, 8, nonce) | 1
                                              : NO_TAGS;
}

static uint16_t page_tag(uint64_t salt, unsigned page, const uint8_t *bytes)
{
    return (uint16_t)XXH3_64bits_withSeed(bytes, PAGE_BYTES, salt + page);
}

uint16_t block_digest(const struct block_state *state)
{
    uint16_t digest = 0;
    unsigned page;

    for (uint32_t left = state->summary.tagged & state->summary.written; pages_next(&left, &page);)
        digest ^= state->tags[page];
    return digest;
}

void block_note_page(struct block_state *state, uint64_t salt, unsigned page, const uint8_t *bytes)
{
    struct block_summary *summary = &state->summary;
    bool written = !code_is_zero(bytes, PAGE_BYTES);
    bool tagged = written && salt != NO_TAGS;

    summary->written = (summary->written & ~page_bit(page)) | (written ? page_bit(page) : 0);
    summary->tagged = (summary->tagged & ~page_bit(page)) | (tagged ? page_bit(page) : 0);
    state->checks[page] = written ? page_check(bytes) : 0;
    state->tags[page] = tagged ? page_tag(salt, page, bytes) : 0;
    state->summary.digest = block_digest(state);
}

void block_set_aside(struct block_state *state, unsigned page)
{
    state->summary.written &= ~page_bit(page);
    state->summary.lost |= page_bit(page);
    state->summary.digest = block_digest(state);
}

uint32_t block_pages_set_aside(const struct block_state *state)
{
    uint32_t pages = state->summary.lost & state->summary.tagged;
    unsigned page;

    for (uint32_t left = state->summary.lost; pages_next(&left, &page);)
        pages |= state->checks[page] ? page_bit(page) : 0;
    return pages;
}

/* A page that cannot be read comes as zeros, which no written page is, whatever its checks. */
bool page_holds(const struct block_state *state, uint64_t salt, unsigned page, const uint8_t *bytes)
{
    return !code_is_zero(bytes, PAGE_BYTES) && page_check(bytes) == state->checks[page] &&
           (!(state->summary.tagged & page_bit(page)) || page_tag(salt, page, bytes) == state->tags[page]);
}

bool digest_holds(const struct block_summary *summary, uint64_t salt, const uint8_t *bytes)
{
    uint16_t digest = 0;
    unsigned page;

    for (uint32_t left = summary->written; pages_next(&left, &page);) {
        if (code_is_zero(bytes + page * PAGE_BYTES, PAGE_BYTES))
            return false;
        if (summary->tagged & page_bit(page))
            digest ^= page_tag(salt, page, bytes + page * PAGE_BYTES);
    }
    return digest == summary->digest;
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

void block_put_digest(struct cs_writer *writer, const struct block_summary *summary)
{
    cs_put_u32(writer, summary->tagged);
    cs_put_bytes(writer, &(uint16_t){htole16(summary->digest)}, sizeof summary->digest);
}

void block_get_digest(struct cs_reader *reader, struct block_summary *summary)
{
    summary->tagged = cs_get_u32(reader);
    cs_get_bytes(reader, &summary->digest, sizeof summary->digest);
    summary->digest = le16toh(summary->digest);
}

void block_put_tags(struct cs_writer *writer, const struct block_state *state)
{
    for (unsigned page = 0; page < BLOCK_PAGES; page += 2)
        cs_put_u32(writer, state->tags[page] | (uint32_t)state->tags[page + 1] << 16);
}

void block_get_tags(struct cs_reader *reader, struct block_state *state)
{
    for (unsigned page = 0; page < BLOCK_PAGES; page += 2) {
        uint32_t pair = cs_get_u32(reader);

        state->tags[page] = (uint16_t)pair;
        state->tags[page + 1] = (uint16_t)(pair >> 16);
    }
}
