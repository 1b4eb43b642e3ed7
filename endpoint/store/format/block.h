/* What is known of one block. A block is 32 pages of 4 KiB, and a set of its pages is a 32-bit mask. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "common/base/bytes.h"
#include "common/records/geometry.h"

#define PAGE_BYTES (4 * CS_KIB)
#define ALL_PAGES UINT32_MAX

enum {
    BLOCK_PAGES = CS_BLOCK_BYTES / PAGE_BYTES,
    SEGMENT_WIDTH_MAX = CS_SEGMENT_BLOCKS + CS_LOCAL_PARITY_MAX,
    BLOCK_SUMMARY_BYTES = 24,
    BLOCK_CHECKS_BYTES = 4 * BLOCK_PAGES,
    BLOCK_DIGEST_BYTES = 6,
    BLOCK_TAGS_BYTES = 2 * BLOCK_PAGES,
};

/* A page that is not `written` counts as zeros in the signature and in parity, whatever its home on the
 * disk holds. A page of zeros is never `written`.
 *
 * The signature and the CRCs are linear and public, so a client can choose different bytes that have the same
 * ones. Then they would not notice a write that the disk dropped. So each page of data also has a *tag*: a
 * hash under a salt that no client knows. */
struct block_summary {
    uint64_t signature;
    uint64_t sequence; /* of the commit that last changed it; giving up or finding a page is no change */
    uint32_t written;
    uint32_t lost;   /* pages that were given up: not `written`, and an error to read */
    uint32_t tagged; /* pages that have a tag; parity has none, nor has what version 0.1 wrote */
    uint16_t digest; /* the XOR of the written pages' tags */
};

/* A lost page that still has its check or tag is *set aside*: it could not be read when its column changed,
 * and its home is left alone, as it may be read another time. */
struct block_state {
    struct block_summary summary;
    uint32_t checks[BLOCK_PAGES]; /* so that a small read need not fetch the block */
    uint16_t tags[BLOCK_PAGES];
};

struct page_address {
    uint64_t key;
    unsigned page;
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

/* The checksum of metadata. */
uint64_t checksum_of(const uint8_t *bytes, size_t size);

/* The salt of a block's tags, on the disk whose label has this nonce. */
uint64_t block_salt(uint64_t nonce, uint64_t key);
/* Sets `written`, the check and the tag of a page from its new bytes. */
void block_note_page(struct block_state *state, uint64_t salt, unsigned page, const uint8_t *bytes);
void block_set_aside(struct block_state *state, unsigned page);
uint32_t block_pages_set_aside(const struct block_state *state);
/* What the summary's digest should be, by the pages' tags. */
uint16_t block_digest(const struct block_state *state);
/* Whether a page has its check and its tag. */
bool page_holds(const struct block_state *state, uint64_t salt, unsigned page, const uint8_t *bytes);
/* The same for a whole block, as far as its summary can tell without the signature. */
bool digest_holds(const struct block_summary *summary, uint64_t salt, const uint8_t *bytes);

void block_put_summary(struct cs_writer *writer, const struct block_summary *summary);
void block_get_summary(struct cs_reader *reader, struct block_summary *summary);
void block_put_checks(struct cs_writer *writer, const struct block_state *state);
void block_get_checks(struct cs_reader *reader, struct block_state *state);
/* `tagged` and `digest`. */
void block_put_digest(struct cs_writer *writer, const struct block_summary *summary);
void block_get_digest(struct cs_reader *reader, struct block_summary *summary);
void block_put_tags(struct cs_writer *writer, const struct block_state *state);
void block_get_tags(struct cs_reader *reader, struct block_state *state);
