/* What is known of one block. A block is 32 pages of 4 KiB, and a set of its pages is a 32-bit mask. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "common/bytes.h"
#include "common/geometry.h"

#define PAGE_BYTES (4 * CS_KIB)
#define ALL_PAGES UINT32_MAX

enum {
    BLOCK_PAGES = CS_BLOCK_BYTES / PAGE_BYTES,
    SEGMENT_WIDTH_MAX = CS_SEGMENT_BLOCKS + CS_LOCAL_PARITY_MAX,
    BLOCK_SUMMARY_BYTES = 24,
    BLOCK_CHECKS_BYTES = 4 * BLOCK_PAGES,
};

/* A page that is not `written` counts as zeros in the signature and in parity, whatever its place on the
 * disk holds. A page of zeros is never `written`. */
struct block_summary {
    uint64_t signature;
    uint64_t sequence; /* of the commit that last changed it */
    uint32_t written;
    uint32_t lost; /* pages that were given up: not `written`, and an error to read */
};

struct block_state {
    struct block_summary summary;
    uint32_t checks[BLOCK_PAGES]; /* of the written pages, so that a small read need not fetch the block */
};

/* Blocks of a segment are numbered with the data first, then the parity. The key orders them as they lie. */
static inline uint64_t block_key(uint64_t segment, unsigned index)
{
    return segment << 7 | index;
}

static inline uint64_t key_segment(uint64_t key)
{
    return key >> 7;
}

static inline unsigned key_index(uint64_t key)
{
    return key & 127;
}

/* The data block that holds a byte of the store, and back. */
static inline uint64_t key_at(uint64_t offset)
{
    return block_key(offset / CS_SEGMENT_BYTES, (unsigned)(offset % CS_SEGMENT_BYTES / CS_BLOCK_BYTES));
}

static inline uint64_t key_offset(uint64_t key)
{
    return key_segment(key) * CS_SEGMENT_BYTES + key_index(key) * CS_BLOCK_BYTES;
}

static inline uint32_t page_bit(unsigned page)
{
    return UINT32_C(1) << page;
}

/* The pages that bytes [start, end) of a block touch. The range is not empty. */
static inline uint32_t pages_touched(uint64_t start, uint64_t end)
{
    return ALL_PAGES << start / PAGE_BYTES & ALL_PAGES >> (BLOCK_PAGES - 1 - (end - 1) / PAGE_BYTES);
}

/* Takes the lowest page out of a set, for `while (pages_next(&pages, &page))`. */
static inline bool pages_next(uint32_t *pages, unsigned *page)
{
    if (*pages == 0)
        return false;
    *page = (unsigned)__builtin_ctz(*pages);
    *pages &= *pages - 1;
    return true;
}

static inline unsigned pages_count(uint32_t pages)
{
    return (unsigned)__builtin_popcount(pages);
}

uint32_t page_check(const uint8_t *page);
/* The checksum of metadata. */
uint64_t checksum_of(const uint8_t *bytes, size_t size);

/* Sets `written` and the check of a page from its new bytes. */
void block_note_page(struct block_state *state, unsigned page, const uint8_t *bytes);

void block_put_summary(struct cs_writer *writer, const struct block_summary *summary);
void block_get_summary(struct cs_reader *reader, struct block_summary *summary);
void block_put_checks(struct cs_writer *writer, const struct block_state *state);
void block_get_checks(struct cs_reader *reader, struct block_state *state);
